# SPDX-License-Identifier: GPL-3.0-or-later
"""The files of SigMF recordings and collections, in a folder or in an archive."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path, PurePath

from . import sigmf
from .containers import Members
from .errors import Refusal, blaming
from .recording import Recording, joined
from .source import Source, find_file, open_source, seekable
from .table import listing

# Opens the file of a path, in any letter case, or gives None.
Finder = Callable[[PurePath], "Source | None"]

_ENDINGS = (sigmf.META, sigmf.COLLECTION, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def resolve(name: str, raw_format: str | None) -> str:
    """The file to open for a name, which may be that of a dataset or lack its ending."""
    path = Path(name)
    if path.suffix.lower() == sigmf.DATA:
        meta = path.with_suffix(sigmf.META)
        return name if raw_format or not path.exists() else str(find_file(meta) or meta)
    if name == "-" or (path.exists() and not path.is_dir()):
        return name
    # `tx -o x.sigmf` of the first release wrote x.sigmf-meta.
    stem = name.removesuffix(".sigmf").rstrip("/")
    found = (find_file(Path(stem + end)) for end in _ENDINGS)
    return str(next(filter(None, found), name))


def open_in_folder(source: Source, skip_checksum: bool) -> Recording:
    def find(path: PurePath) -> Source | None:
        return seekable(open_source(found)) if (found := find_file(Path(path))) else None

    is_collection = source.name.lower().endswith(sigmf.COLLECTION)
    return (_open_collection if is_collection else _open_recording)(source, find, skip_checksum)


def open_in_archive(members: Members, name: str, wanted: str, skip_checksum: bool) -> Recording:
    """The recording `wanted`, or else the archive's collection or its only recording."""
    # macOS adds a file ._x beside each file x.
    files = {PurePath(key): value for key, value in members.items() if "/._" not in "/" + key}
    metas = [path for path in files if path.suffix.lower() == sigmf.META]
    collections = [path for path in files if path.suffix.lower() == sigmf.COLLECTION]
    if not metas:
        raise Refusal("this archive holds no SigMF recording: unpack it, and name the file in it")

    def find(path: PurePath) -> Source | None:
        # A collection lies at the top, and its recordings in any folder.
        for key in (str, lambda path: str(path).lower(), lambda path: path.name.lower()):
            matches = [other for other in files if key(other) == key(path)]
            if len(matches) == 1:
                return files[matches[0]]()
        return None

    if len(collections) == 1 and not wanted:
        return _open_collection(files[collections[0]](), find, skip_checksum)
    unique = len({path.stem for path in metas}) == len(metas)
    names = {path.stem if unique else str(path.with_suffix("")): path for path in metas}
    chosen = [path for key, path in names.items() if wanted in ("", key, str(path), path.name)]
    if len(chosen) != 1:
        raise Refusal(
            f"name a recording as {Path(name).name}:NAME, or several of them as antennas; it "
            f"holds {listing(names)}"
        )
    return _open_recording(files[chosen[0]](), find, skip_checksum)


def _open_recording(meta: Source, find: Finder, skip_checksum: bool) -> Recording:
    def open_dataset(name: str | None) -> Source:
        own = PurePath(meta.name)
        path = own.parent / name if name else own.with_suffix(sigmf.DATA)
        if (data := find(path)) is None:
            raise Refusal(f"its samples, {path}, are missing")
        return data

    return sigmf.open_recording(meta, open_dataset, skip_checksum)


def _open_collection(source: Source, find: Finder, skip_checksum: bool) -> Recording:
    """Its streams are the antennas."""
    fields = sigmf.read_object(source, "collection")["collection"]
    sigmf.extension_version(fields)
    streams = fields.get("core:streams")
    if not isinstance(streams, list) or not streams:
        raise Refusal("core:streams must list the collection's recordings")
    parts = []
    for entry in streams:
        # Before SigMF 1.2, each was a pair.
        pair = [entry.get("name"), entry.get("hash")] if isinstance(entry, dict) else entry
        if not (isinstance(pair, list) and len(pair) == 2 and isinstance(pair[0], str)):
            raise Refusal("each of core:streams must have a name and a hash")
        name, checksum = pair
        path = PurePath(source.name).parent / (name.removesuffix(sigmf.META) + sigmf.META)
        meta = find(path) or find(PurePath(source.name).with_name(path.name))
        if meta is None:
            raise Refusal(f"its recording {path} is missing")
        if checksum and not skip_checksum:
            sigmf.verify(meta, checksum)
        with blaming(meta.name):
            parts.append(_open_recording(meta, find, skip_checksum).described(name))
    return joined(parts)
