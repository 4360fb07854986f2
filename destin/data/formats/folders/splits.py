"""Which folders are splits, where "train" may as well be a class of vehicles."""

import re

from destin.data.formats.base import TEST, TRAIN, VALIDATION, Reading, split_named, words
from destin.data.formats.folders.tree import Tree, loose, subfolders, unwrapped
from destin.data.text import counted, listing

# Beside these a split's word still names a split: "training_set", but not "train station".
_FILLER = re.compile(
    r"(data)?(sets?)?|images?|imgs?|pics?|dir|folder|split|seg|sample|public|private|[0-9]+|[xy]"
)
# Folders that are kept beside splits, and are seldom classes.
_AUXILIARY = re.compile(
    r"extras?|unlabell?ed|samples?|examples?|pred(ict(ions?)?)?|inference|backup|old"
    r"|meta|masks?|raw|all|images?|imgs?|data|originals?|aug(mented)?|docs?|figures?|previews?"
    r"|results?|outputs?|misc|te?mp|annotations?|labels?|ground|truth|gt"
)
_HELD_OUT = re.compile(r"eval(uation)?|dev|hold ?out")
_UNLABELLED = re.compile(r"unlabell?ed( (data|images))?")


def divide(files: Tree, reading: Reading) -> dict[str, Tree]:
    """The files of each split, by their paths without the split's folder."""
    folders = subfolders(files)
    if _has_splits_inside(folders):
        return _inside_classes(files, reading)
    named = {name: split for name in folders if (split := split_named(name))}
    if not named:
        return {TRAIN: files}
    if (joined := _joined_names(folders, named)) is not None:
        reading.notes.append(
            f"Folders such as {next(iter(named))} are taken to name a split and a class; "
            "to take each for a class, use --layout class."
        )
        return joined
    if _holds_its_own_classes(folders, named):
        reading.notes.append(
            f"The class folders beside {listing(list(named))} are taken as the training split; "
            "to take every folder for a class, use --layout class."
        )
        rest = {parts: entry for parts, entry in files.items() if parts[0] not in named}
        return {TRAIN: rest} | _as_splits(folders, named, reading)
    if _are_classes(folders, named):
        if plain := [name for name in named if _is_plain(name)]:
            reading.notes.append(
                f"{listing(plain)} {'is' if len(plain) == 1 else 'are'} taken for a class, like "
                "the other folders, and not for a split; for splits, use --layout split/class."
            )
        return {TRAIN: files}
    return _at_the_top(files, named, reading)


def is_unlabelled(name: str) -> bool:
    """Whether a folder's name says that its pictures have no class."""
    return bool(_UNLABELLED.fullmatch(" ".join(words(name))))


def split_of_folder(name: str) -> str:
    """The split of a folder that is known to be one."""
    return split_named(name) or (VALIDATION if _HELD_OUT.fullmatch(" ".join(words(name))) else "")


def _at_the_top(files: Tree, named: dict[str, str], reading: Reading) -> dict[str, Tree]:
    folders = subfolders(files)
    if TRAIN not in named.values():
        others = [name for name in folders if name not in named and not is_unlabelled(name)]
        named = named | dict.fromkeys(others, TRAIN)
    if VALIDATION not in named.values():
        held = [name for name in folders if name not in named and split_of_folder(name)]
        named = named | dict.fromkeys(held[:1], VALIDATION)
    # Beside "train", a folder such as "train_augmented" is not the training split.
    plain = {split for name, split in named.items() if _is_plain(name)}
    named = {name: split for name, split in named.items() if _is_plain(name) or split not in plain}
    found = _as_splits(folders, named, reading)
    spare = [name for name in folders if name not in named and is_unlabelled(name)]
    if TRAIN in found:
        found[TRAIN] = unwrapped(found[TRAIN])
        found[TRAIN] |= {("unlabelled", e.location): e for n in spare for e in folders[n].values()}
    left = [name for name in folders if name not in named and name not in spare]
    if outside := len(loose(files)) + sum(len(folders[name]) for name in left):
        where = f" ({listing(left)})" if left else ""
        reading.notes.append(
            f"Left out {counted(outside, 'image')} outside the split folders{where}."
        )
    has_classes = any(subfolders(folders[name]) for name in named)
    if left or not has_classes or not all(map(_is_plain, named)):
        reading.notes.append(_as_splits_note(list(named)))
    return found


def _as_splits_note(names: list[str]) -> str:
    verb = "is taken for a split" if len(names) == 1 else "are taken for splits"
    return f"{listing(sorted(names))} {verb}; to take every folder for a class, use --layout class."


def _as_splits(
    folders: dict[str, Tree], named: dict[str, str], reading: Reading
) -> dict[str, Tree]:
    if len(set(named.values())) < len(named):
        raise ValueError(
            f"{reading.name}: more than one folder could hold the same split "
            f"({listing(sorted(named))}); name one of them, remove the others, "
            "or use --layout class if they are classes"
        )
    return {split: folders[name] for name, split in named.items()}


def _rest(name: str) -> list[str]:
    return [word for word in words(name) if not split_named(word)]


def _is_plain(name: str) -> bool:
    """Whether a name says which split it is and nothing more."""
    return bool(split_named(name)) and all(map(_FILLER.fullmatch, _rest(name)))


def _is_auxiliary(name: str) -> bool:
    known = [w for w in words(name) if _AUXILIARY.fullmatch(w) or _HELD_OUT.fullmatch(w)]
    return bool(known) and all(w in known or _FILLER.fullmatch(w) for w in words(name))


def _are_classes(folders: dict[str, Tree], named: dict[str, str]) -> bool:
    """Whether the folders are classes, though some have a split's word in their names."""
    inner = {name: subfolders(unwrapped(folders[name])).keys() for name in folders}
    classes = {name for split in named for name in inner[split]}
    others = [n for n in folders if n not in named and n not in classes and not _is_auxiliary(n)]
    splits = set(named.values())
    is_matched = len(splits) > 1 and len({tuple(_rest(name)) for name in named}) == 1
    if not (is_matched or any(map(_is_plain, named))):
        return bool(others) or len(splits) == 1 or not classes
    if not classes:
        has_lone_classes = all(subfolders(folders[name]) for name in named)
        if has_lone_classes and (len(splits) > 1 or not others):
            return False
        return bool(others) or len(splits) < len(named)
    if len(others) != 1:
        return len(others) > 1 and (len(splits) == 1 or any(inner[name] for name in others))
    return splits == {TRAIN} and bool(inner[others[0]])


def _holds_its_own_classes(folders: dict[str, Tree], named: dict[str, str]) -> bool:
    """Whether the class folders lie beside a test folder, which repeats them."""
    others = {name.casefold() for name in folders.keys() - named.keys()}
    held = [{name.casefold() for name in subfolders(folders[split])} for split in named]
    has_train = TRAIN in named.values()
    return not has_train and len(others) > 1 and all(own and own <= others for own in held)


def _joined_names(folders: dict[str, Tree], named: dict[str, str]) -> dict[str, Tree] | None:
    """The splits of train_cat, train_dog, test_cat and test_dog."""
    classes = {name: "_".join(_rest(name)) for name in named}
    trained = {classes[name] for name, split in named.items() if split == TRAIN}
    tested = {classes[name] for name, split in named.items() if split != TRAIN}
    if len(named) < len(folders) or len(trained) < 2 or not tested or not tested <= trained:
        return None
    if "" in trained or any(map(subfolders, folders.values())):
        return None
    found: dict[str, Tree] = {}
    for name, split in named.items():
        own = re.search(".*?".join(map(re.escape, _rest(name))), name, re.IGNORECASE)
        label = own[0] if own else classes[name]
        found.setdefault(split, {}).update({(label, *p): e for p, e in folders[name].items()})
    return found


def _has_splits_inside(folders: dict[str, Tree]) -> bool:
    """Whether the folders are classes that each hold their own splits."""
    if all(map(_is_plain, folders)):
        return False
    inner = [subfolders(tree).keys() for tree in folders.values()]
    splits = [{split_named(name) for name in names} for names in inner]
    divided = sum(TRAIN in own and bool(own & {TEST, VALIDATION}) for own in splits)
    names = {name for own in inner for name in own if not _is_auxiliary(name)}
    return 2 * divided >= len(folders) and all(map(split_named, names))


def _inside_classes(files: Tree, reading: Reading) -> dict[str, Tree]:
    found: dict[str, Tree] = {}
    deeper = False
    for parts, entry in files.items():
        if len(parts) < 3:
            found.setdefault(TRAIN, {})[parts] = entry
        elif split := split_named(parts[1]):
            found.setdefault(split, {})[parts] = entry
            deeper |= len(parts) > 3
    if outside := len(files) - sum(map(len, found.values())):
        reading.notes.append(f"Left out {counted(outside, 'image')} outside the split folders.")
    other = "any/split/class for the classes inside the splits" if deeper else "class for no splits"
    reading.notes.append(
        f"Each top folder is taken for a class that holds its own splits; use --layout {other}."
    )
    return found
