// Names from files and from the model are only ever set as textContent.
"use strict";

const MOST_CARDS = 200;
const MOST_REGIONS = 5;
const LAYERS = { tiles: ", which sees fine detail",
  cells: ", which sees small places", blocks: ", which sees larger areas", image: ", which sees the whole part" };
const byId = (id) => document.getElementById(id);
const copyOf = (id) => byId(id).content.firstElementChild.cloneNode(true);
const number = (value) => value.toLocaleString("en");

function add(parent, tag, textContent = "", className = "") {
  return Object.assign(parent.appendChild(document.createElement(tag)), { textContent, className });
}

function addBar(card, name, value, share) {
  const bar = card.appendChild(copyOf("bar"));
  bar.querySelector("bdi").textContent = name;
  bar.querySelector("span").textContent = value;
  bar.querySelector(".fill").style.width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
}

function setVerdict(card, style, text) {
  card.className = style;
  card.querySelector(".verdict").textContent = text;
}

function showFinding(card, { label, score, threshold, regions, layer, note }) {
  setVerdict(card, label, label === "normal" ? "Normal" : "Anomalous");
  const share = 0.5 + (score - threshold) / (2 * Math.max(threshold, 1));
  addBar(card, `Score ${score.toFixed(2)}`, `threshold ${threshold.toFixed(2)}`, share);
  const list = regions.length ? add(card, "ol") : null;
  for (const { box: [top, left, bottom, right], area, score } of regions.slice(0, MOST_REGIONS))
    add(add(list, "li", `Score ${score.toFixed(1)}, ${number(area)} pixels `), "span", `x ${left}–${right}, y ${top}–${bottom}`);
  if (regions.length > MOST_REGIONS) add(card, "p", `and ${regions.length - MOST_REGIONS} more regions`);
  if (layer) add(card, "p", `Flagged by the layer “${layer}”${LAYERS[layer] ?? ""}.`);
  if (note) add(card, "p", `Not aligned: ${note}.`, "warning");
}

function showClasses(card, { label, top, unfamiliar }) {
  setVerdict(card, "classified", label);
  for (const { label, probability } of top)
    addBar(card, label, `${(100 * probability).toFixed(1)}%`, probability);
  if (unfamiliar) add(card, "p", "Unlike the training images: it may belong to none of the classes.", "warning");
}

async function ask(file) {
  let response;
  try {
    response = await fetch("predict?picture=1", { method: "POST", body: file });
  } catch {
    throw new Error("The file could not be sent. Is the server still running?");
  }
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (answer.error !== undefined) throw new Error(answer.error);
  return answer;
}

async function fill(card, file) {
  try {
    const answer = await ask(file);
    Object.assign(add(card, "img"), { src: answer.picture, alt: file.name });
    ("score" in answer ? showFinding : showClasses)(card, answer);
    for (const warning of answer.warnings) add(card, "p", warning, "warning");
  } catch (error) {
    setVerdict(card, "failed", "No answer");
    add(card, "p", error.message);
  }
}

// One file at a time, so that a large drop never meets the limit on waiting requests.
let queue = Promise.resolve();

function send(files) {
  const results = byId("results");
  const cards = [...files].map((file) => {
    const card = copyOf("card");
    card.querySelector(".name").textContent = file.name;
    queue = queue.then(() => fill(card, file));
    return card;
  });
  results.prepend(...cards);
  while (results.children.length > Math.max(MOST_CARDS, cards.length)) results.lastChild.remove();
}

async function describe() {
  const { model, kind, threshold, classes, limits } = await (await fetch("health")).json();
  const what = kind === "detector"
    ? `Finds defects; its threshold is ${threshold.toFixed(2)}.`
    : `Tells ${number(classes.length)} classes apart.`;
  document.title = byId("model").textContent = model;
  byId("about").textContent =
    `${what} A photograph may have up to ${number(limits.pixels / 1e6)} megapixels and ${number(limits.bytes / 2 ** 20)} MiB.`;
  byId("legend").hidden = kind !== "detector";
}

byId("files").addEventListener("change", ({ target }) => {
  send(target.files);
  target.value = "";
});
for (const type of ["dragover", "dragleave", "drop"])
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") send(event.dataTransfer.files);
  });
describe();
