"""What the installed Tieline offers, as plain data.

Record a release with `python tests/promises/surface.py FOLDER`, in its checkout.
"""

import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import typer
from amaranth.hdl import Shape

from tieline_sim.scenario import built_in_scenarios

PACKAGES = ("tieline_gateware", "tieline_boards", "tieline_sim", "tieline")
BLOCKS = ("IDENTITY", "SETTINGS", "STATUS", "INJECTION", "MEMORY", "AUTHENTICATION")
CODES = (
    *("Alarm", "Source", "Route", "Recording", "Command", "Refusal", "Clear", "Rank", "Basis"),
    *("Element", "Storing", "Keying", "Kind"),
)
LAYOUTS = (
    *("SYNC_FRAME", "PHASOR", "HOST_FRAME", "RECORD_ROW"),
    *("STORED_HEADER", "EVENT_STATE", "EVENT_ENTRY"),
)
PLACES = ("STAGING_ADDRESS", "RECORD_ADDRESS", "RECORD_ROWS", "LOG_ADDRESS", "LOG_ENTRIES")
WIRE = ("registers", "register", "link_settings", "protocol", "frames", "seal", "stored", "events")
#: The datapath's equations are the one part whose import paths are not promised.
EQUATIONS = "tieline_gateware.relay"


def modules():
    for package in map(importlib.import_module, PACKAGES):
        yield package.__name__
        yield from (m.name for m in pkgutil.walk_packages(package.__path__, f"{package.__name__}."))


def parameters(thing):
    """As `name`, `name=` if it has a default, and `*name=` if it must be given by name."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def offered(module_name, manual):
    """The parameters of what a module's `__all__` or the manual names, and of its methods."""
    module = importlib.import_module(module_name)
    defined = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module_name]
    names = getattr(module, "__all__", None) or [n for n in defined if n in manual]
    found = {}
    for name in names:
        thing = getattr(module, name)
        found[name] = parameters(thing)
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and member != "model_config":
                found[f"{name}.{member}"] = parameters(vars(thing)[member])
    return found


def flags():
    from tieline.cli import _application

    commands = typer.main.get_command(_application([])).commands
    return {name: [o for p in c.params for o in p.opts] for name, c in commands.items()}


def wire(name):
    found = (importlib.import_module(f"tieline_gateware.wire.{module}") for module in WIRE)
    return next(getattr(module, name) for module in found if hasattr(module, name))


def registers(block):
    return {
        r.name: {
            "address": block.address_of(r.name),
            "default": r.default,
            "scale": r.scale,
            "limits": r.word_limits,
            "values": [*r.choices, *r.flags],
        }
        for r in [*block, *block.secrets]
    }


def fields(layout):
    return {name: [f.offset, f.width, Shape.cast(f.shape).signed] for name, f in layout}


def record(folder):
    pages = {
        path.stem: path.read_text(encoding="utf-8") for path in sorted(Path("docs").glob("*.md"))
    }
    code = re.findall(r"```.*?```|`.*?`", "".join(pages.values()), re.S)
    manual = set(re.findall(r"\w+", " ".join(code)))
    parts = {
        "python": {name: offered(name, manual) for name in modules() if EQUATIONS not in name},
        "flags": flags(),
        "registers": {name: registers(wire(name)) for name in BLOCKS},
        "codes": {name: {member.name: member.value for member in wire(name)} for name in CODES},
        "layouts": {name: fields(wire(name)) for name in LAYOUTS},
        "places": {name: wire(name) for name in PLACES},
        "built_in": built_in_scenarios(),
    }
    for part, content in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    files = {f"scenarios/{p.name}": p.read_text("utf-8") for p in Path().glob("sim/**/built_in/*")}
    for page, text in pages.items():
        for number, block in enumerate(re.findall(r"```toml\n(duration_s.*?)```", text, re.S), 1):
            files[f"scenarios/{page}-{number}.toml"] = block
        blocks = re.findall(
            r"```python\n((?:from|import) .*?)```(?:\s*```text\n(.*?)```)?", text, re.S
        )
        for number, (program, output) in enumerate(blocks, 1):
            files[f"examples/{page}-{number}.txt"] = program
            files[f"examples/{page}-{number}.out"] = output
    kept = [*folder.parent.glob("*/examples/*"), *folder.parent.glob("*/scenarios/*")]
    earlier = {path.read_text("utf-8") for path in kept}
    for name, text in files.items():
        if text and text not in earlier:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
