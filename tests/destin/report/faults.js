// Runs in the page. Returns a line for each thing that overflows, overlaps or cannot be read.
() => {
  const LEAST_TEXT = 11; // CSS pixels
  const LEAST_SCALE = 0.69; // of a sheet, whose labels are 14 pixels high at full size
  const ROOMY = 1000; // from this width on, nothing may need to scroll sideways
  const found = [];
  const say = (what, element) => found.push(`${what}: ${element.outerHTML.slice(0, 90)}`);
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) found.push("the page is wider than the window");

  for (const element of document.body.querySelectorAll("*")) {
    if (element.scrollWidth <= element.clientWidth + 1 || !element.clientWidth) continue;
    const overflow = getComputedStyle(element).overflowX;
    if (overflow !== "auto") say(overflow === "visible" ? "overflows" : "is cut off", element);
    else if (innerWidth >= ROOMY) say("scrolls in a wide window", element);
    else if (element.querySelector(".cards")) say("hides columns", element);
  }

  const boxes = [];
  for (const image of document.images) {
    const box = image.getBoundingClientRect();
    if (!image.naturalWidth) say("does not load", image);
    if (image.matches(".sheet") && 2 * box.width < LEAST_SCALE * image.naturalWidth)
      say("is too small to read", image);
    boxes.push([box, image]);
  }
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode, element = text.parentElement, range = document.createRange();
    if (!text.data.trim() || !element.checkVisibility()) continue;
    if (parseFloat(getComputedStyle(element).fontSize) < LEAST_TEXT) say("has tiny text", element);
    range.selectNodeContents(text);
    for (const box of range.getClientRects()) boxes.push([box, element]);
  }

  // Lines of text touch their neighbours by a pixel or two.
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]) > 3;
  boxes.forEach(([box, element], index) => {
    for (const [other, second] of boxes.slice(0, index))
      if (second !== element && shared(box, other, "top", "bottom") && shared(box, other, "left", "right"))
        say(`overlaps ${second.outerHTML.slice(0, 40)}`, element);
  });
  return found;
}
