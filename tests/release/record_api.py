#!/usr/bin/env python3
"""Writes a Rust file that uses every public item of the crates: record_api.py SOURCE > api.rs

SOURCE is a checkout of a release. The file compiles against a later version only if each item can
still be used in the same way, so a re-export or an alias passes just as it would for a user.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = Any

CRATES = ["bufcache_blockdev", "bufcache", "bufcache_tools"]
# The version of rustdoc's JSON that this script reads, which is that of Rust 1.95.
FORMAT_VERSION = 57
# Traits that the compiler implements and that no program can name.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}

HEADER = """\
//! Uses every public item of the last release, as a program written against it might.
//! `record_api.py` wrote this file. If it stops compiling, mend the library and not the file.

#![allow(warnings, clippy::all)]
#![cfg_attr(rustfmt, rustfmt::skip)]
"""


def document(source: Path) -> list[Json]:
    """Runs rustdoc over the crates. Only its JSON output needs unstable options."""
    target = Path(os.environ.get("CARGO_TARGET_DIR", source / "target")).resolve()
    with tempfile.TemporaryDirectory() as folder:
        rustdoc = Path(folder, "rustdoc")
        rustdoc.write_text(
            '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc -Zunstable-options --output-format json "$@"\n'
        )
        rustdoc.chmod(0o755)
        command = ["cargo", "doc", "--locked", "--no-deps", "--lib", "--target-dir", str(target)]
        subprocess.run(command, cwd=source, env=os.environ | {"RUSTDOC": str(rustdoc)}, check=True)
    crates = [json.loads((target / "doc" / f"{name}.json").read_text()) for name in CRATES]
    if crates[0]["format_version"] != FORMAT_VERSION:
        sys.exit(f"rustdoc wrote format {crates[0]['format_version']}, and not {FORMAT_VERSION}")
    return crates


def tagged(value: Json) -> tuple[str, Json]:
    """The name and the content of one of rustdoc's enums."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


class Crate:
    """One crate's items, by the paths at which a user finds them."""

    def __init__(self, doc: Json, public_paths: dict[str, str]) -> None:
        self.doc = doc
        self.name: str = self.item(doc["root"])["name"]
        self.exports = list(self.walk(self.item(doc["root"]), self.name))
        # From where each item is defined to where it is exported, for this crate and later ones.
        self.public_paths = public_paths
        for path, item in self.exports:
            if item:
                public_paths.setdefault("::".join(doc["paths"][str(item["id"])]["path"]), path)

    def item(self, number: int) -> Json:
        return self.doc["index"].get(str(number))

    def walk(self, module: Json, prefix: str) -> Iterator[tuple[str, Json]]:
        """Each export and its item, which is `None` if another crate defines it."""
        for item in map(self.item, module["inner"]["module"]["items"]):
            name = item["name"]
            if use := item["inner"].get("use"):
                name, item = use["name"], self.item(use["id"])
                if use["is_glob"]:
                    yield from self.walk(item, prefix)
                    continue
            yield f"{prefix}::{name}", item
            if item and "module" in item["inner"]:
                yield from self.walk(item, f"{prefix}::{name}")

    def path_of(self, number: int) -> str:
        parts = self.doc["paths"][str(number)]["path"]
        if parts[0] in ("core", "alloc", "std"):
            return f"std::{parts[1]}::{parts[-1]}"
        return self.public_paths["::".join(parts)]


class Syntax:
    """Writes rustdoc's types as Rust, with `own` for `Self` and `elided` for elided lifetimes."""

    def __init__(self, crate: Crate, own: str = "Self", elided: str = "'_") -> None:
        self.crate, self.own, self.elided = crate, own, elided

    def type(self, value: Json) -> str:
        match tagged(value):
            case "primitive", name:
                return "!" if name == "never" else str(name)
            case "generic", name:
                return self.own if name == "Self" else str(name)
            case "resolved_path", path:
                return self.path(path)
            case "tuple", members:
                return f"({''.join(self.type(member) + ',' for member in members)})"
            case "slice", member:
                return f"[{self.type(member)}]"
            case "array", array:
                return f"[{self.type(array['type'])}; {array['len']}]"
            case "borrowed_ref", ref:
                words = [self.lifetime(ref["lifetime"]), "mut" * ref["is_mutable"]]
                prefix = "".join(f"{word} " for word in words if word not in ("", "'_"))
                return f"&{prefix}{self.type(ref['type'])}"
            case "impl_trait", bounds:
                return f"(impl {self.bounds(bounds)})"
            case "dyn_trait", dyn:
                bounds = [self.path(each["trait"]) for each in dyn["traits"]]
                bounds += [self.lifetime(dyn["lifetime"])] if dyn["lifetime"] else []
                return f"(dyn {' + '.join(bounds)})"
            case "function_pointer", pointer:
                inputs = [each for _, each in pointer["sig"]["inputs"]]
                return "fn" + self.call(inputs, pointer["sig"]["output"])
            case "qualified_path", path:
                trait = self.path(path["trait"])
                return f"<{self.type(path['self_type'])} as {trait}>::{path['name']}"
        raise NotImplementedError(value)

    def lifetime(self, name: str | None) -> str:
        return self.elided if name in (None, "'_") else str(name)

    def call(self, inputs: list[Json], output: Json) -> str:
        inner = Syntax(self.crate, self.own)
        return f"({', '.join(map(inner.type, inputs))}){inner.returns(output)}"

    def returns(self, output: Json) -> str:
        return f" -> {self.type(output)}" if output else ""

    def path(self, path: Json, bindings: list[str] | None = None) -> str:
        name, parts = self.crate.path_of(path["id"]), []
        match tagged(path["args"] or "none"):
            case "parenthesized", call:
                return name + self.call(call["inputs"], call["output"])
            case "angle_bracketed", arguments:
                for kind, each in map(tagged, arguments["args"]):
                    parts.append(self.lifetime(each) if kind == "lifetime" else self.type(each))
                for each in arguments["constraints"]:
                    parts.append(
                        f"{each['name']} = {self.type(each['binding']['equality']['type'])}"
                    )
        return name + angled(parts + (bindings or []))

    def bounds(self, bounds: list[Json]) -> str:
        def bound(kind: str, each: Json) -> str:
            if kind == "outlives":
                return self.lifetime(each)
            if kind == "use":
                return f"use<{', '.join(tagged(captured)[1] for captured in each)}>"
            return ("?" if each["modifier"] == "maybe" else "") + self.path(each["trait"])

        return " + ".join(bound(*tagged(each)) for each in bounds)

    def generics(self, *lists: Json, lifetime: str = "") -> tuple[str, str]:
        """The parameters of all of `lists` in angle brackets, and their where clause."""
        lifetimes, types, clauses = [lifetime] if lifetime else [], [], []
        for generics in lists:
            for parameter in generics["params"]:
                kind, details = tagged(parameter["kind"])
                if kind == "lifetime":
                    lifetimes.append(parameter["name"])
                elif not details["is_synthetic"]:
                    types.append(f"{parameter['name']}: {self.bounds(details['bounds'])}")
            for predicate in generics["where_predicates"]:
                clause = predicate["bound_predicate"]
                clauses.append(f"{self.type(clause['type'])}: {self.bounds(clause['bounds'])}")
        return angled(lifetimes + types), f" where {', '.join(clauses)}" if clauses else ""


def arguments_of(generics: Json) -> str:
    return angled([parameter["name"] for parameter in generics["params"]])


def call(crate: Crate, path: str, function: Json, own: str = "", *outer: Json) -> str:
    """A function with the same signature, which calls the one at `path`."""
    inputs, header = function["sig"]["inputs"], function["header"]
    borrows_self = bool(inputs) and inputs[0][0] == "self" and "borrowed_ref" in inputs[0][1]
    plain = Syntax(crate, own)
    tied = Syntax(crate, own, "'this") if borrows_self else plain
    types = [(plain if index else tied).type(each) for index, (_, each) in enumerate(inputs)]
    names = [f"a{index}" for index in range(len(inputs))]
    parameters, clause = plain.generics(
        *outer, function["generics"], lifetime="'this" * borrows_self
    )
    return (
        f"{'const ' * header['is_const']}{'async ' * header['is_async']}fn call{parameters}"
        f"({', '.join(f'{name}: {each}' for name, each in zip(names, types))})"
        f"{tied.returns(function['sig']['output'])}{clause}"
        f" {{ {path}({', '.join(names)}){'.await' * header['is_async']} }}"
    )


def impl_uses(crate: Crate, impl: Json) -> Iterator[str]:
    if impl["blanket_impl"] or impl["is_negative"]:
        return
    own = Syntax(crate).type(impl["for"])
    syntax = Syntax(crate, own)
    members = [crate.item(number) for number in impl["items"]]
    if impl["trait"]:
        if impl["trait"]["path"] not in UNSTABLE_TRAITS:
            types = [(each["name"], each["inner"].get("assoc_type")) for each in members]
            bindings = [f"{name} = {syntax.type(each['type'])}" for name, each in types if each]
            parameters, clause = syntax.generics(impl["generics"], lifetime="'this")
            trait = syntax.path(impl["trait"], bindings)
            signature = f"(x: &'this {own}) -> &'this (impl ?Sized + {trait})"
            yield f"fn has{parameters}{signature}{clause} {{ x }}"
        return
    for member in members:
        kind, details = tagged(member["inner"])
        path = f"<{own}>::{member['name']}"
        if kind == "function":
            yield call(crate, path, details, own, impl["generics"])
        else:
            yield f"const _: {syntax.type(details['type'])} = {path};"


def field_uses(crate: Crate, path: str, own: str, generics: Json, item: Json) -> Iterator[str]:
    """Reads each field of a struct or a variant, and builds one if a user can."""
    syntax = Syntax(crate, own)
    parameters, clause = syntax.generics(generics, lifetime="'this")
    shape, details = tagged(tagged(item["inner"])[1]["kind"])
    numbers = details["fields"] if isinstance(details, dict) else details or []
    fields = [crate.item(number) for number in numbers if number is not None]
    types = {field["name"]: syntax.type(field["inner"]["struct_field"]) for field in fields}
    for name, each in types.items():
        yield (
            f"fn get{parameters}(x: &'this {own}) -> &'this {each}{clause}"
            f" {{ let {path} {{ {name}: y, .. }} = x else {{ loop {{}} }}; y }}"
        )
    is_hidden = None in numbers or (isinstance(details, dict) and details["has_stripped_fields"])
    if is_hidden or "non_exhaustive" in item["attrs"]:
        yield f"fn is{parameters}(x: &{own}) -> bool{clause} {{ matches!(x, {path} {{ .. }}) }}"
        return
    if isinstance(details, dict):
        value = f"{path} {{ {', '.join(f'{name}: loop {{}}' for name in types)} }}"
    else:
        value = path + (f"({', '.join('loop {}' for _ in types)})" if shape == "tuple" else "")
    yield f"fn make{parameters}() -> {own}{clause} {{ {value} }}"


def trait_uses(crate: Crate, path: str, trait: Json) -> Iterator[str]:
    """Calls each method, and implements the trait with the fewest methods and with all."""
    bound = {"name": "Own", "kind": {"type": {"is_synthetic": False, "bounds": []}}}
    syntax = Syntax(crate)
    methods = {each["name"]: each["inner"]["function"] for each in map(crate.item, trait["items"])}
    for name, method in methods.items():
        text = call(
            crate,
            f"<Own as {path}>::{name}",
            method,
            "Own",
            {"params": [bound], "where_predicates": []},
        )
        yield text.replace("Own: ", f"Own: {path}", 1)

    def stub(name: str, method: Json) -> str:
        parameters, clause = syntax.generics(method["generics"])
        inputs = [
            f"{'self' if given == 'self' else '_'}: {syntax.type(each)}"
            for given, each in method["sig"]["inputs"]
        ]
        returns = syntax.returns(method["sig"]["output"])
        return f"fn {name}{parameters}({', '.join(inputs)}){returns}{clause} {{ loop {{}} }}"

    # `Own` stands for any type that has the supertraits, and nothing more.
    above = syntax.bounds(trait["bounds"])
    for names in dict.fromkeys(
        [tuple(n for n in methods if not methods[n]["has_body"]), tuple(methods)]
    ):
        stubs = "".join(f"\n    {stub(name, methods[name])}" for name in names)
        yield f"struct Own<T>(T); impl<T> {path} for Own<T> where Self: {above} {{{stubs}\n}}"
    if above:
        yield f"fn has<T: {path}>(x: &T) -> &(impl {above}) {{ x }}"
    if trait["is_dyn_compatible"]:
        yield f"fn takes(_: &dyn {path}) {{}}"


def uses(crate: Crate, path: str, item: Json) -> Iterator[str]:
    """Statements that compile only while the item at `path` can be used as it can now."""
    kind, details = tagged(item["inner"])
    syntax = Syntax(crate)
    own = path + arguments_of(details["generics"]) if "generics" in details else path
    match kind:
        case "function":
            yield call(crate, path, details)
        case "constant":
            yield f"const _: {syntax.type(details['type'])} = {path};"
        case "type_alias":
            parameters, _ = syntax.generics(details["generics"])
            yield f"fn same{parameters}(x: *mut {own}) -> *mut {syntax.type(details['type'])} {{ x }}"
        case "struct":
            yield from field_uses(crate, path, own, details["generics"], item)
        case "enum":
            variants = {
                f"{path}::{each['name']}": each for each in map(crate.item, details["variants"])
            }
            for name, variant in variants.items():
                yield from field_uses(crate, name, own, details["generics"], variant)
            if "non_exhaustive" not in item["attrs"]:
                patterns = " | ".join(f"{name} {{ .. }}" for name in variants)
                yield f"fn all(x: {path}) {{ match x {{ {patterns} => {{}} }} }}"
        case "trait":
            yield from trait_uses(crate, path, details)
        case "module":
            pass
        case _:
            raise NotImplementedError(kind)
    for number in details.get("impls", details.get("implementations", [])):
        yield from impl_uses(crate, crate.item(number)["inner"]["impl"])


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    public_paths: dict[str, str] = {}
    written: set[str] = set()
    print(HEADER, end="")
    for doc in document(Path(sys.argv[1])):
        crate = Crate(doc, public_paths)
        for path, item in crate.exports:
            print(f"\nuse {path} as _;")
            for use in uses(crate, path, item) if item else []:
                if use not in written:
                    written.add(use)
                    print(f"const _: () = {{ {use} }};")


if __name__ == "__main__":
    main()
