# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio Companion's own model and code generator, for tests.

As a program, this runs the check of one generated flowgraph: see run_check().
"""

import contextlib
import functools
import importlib
import inspect
import itertools
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import yaml
from flowgraphs import stop
from gnuradio import gr

ROOT = Path(__file__).resolve().parents[2]
# The variables that a block's default parameters name, as (GRC id, parameters).
VARIABLES = {
    "waveform": (
        "gfdm_lmmse_waveform",
        {"rolloff": "0.2", "active_subcarriers": "[*range(-26, 0), *range(1, 27)]"},
    ),
}
DEFINITIONS = {
    path.name.split(".")[0]: yaml.safe_load(path.read_text())
    for path in sorted(ROOT.glob("grc/*.yml"))
}


@functools.cache
def platform():
    from gnuradio.grc.core.platform import Platform

    # Some builds of GRC must be told the prefix.
    needs_prefix = "install_prefix" in inspect.signature(Platform.Config).parameters
    prefix = {"install_prefix": gr.prefix()} if needs_prefix else {}
    made = Platform(version=gr.version(), prefs=gr.prefs(), **prefix)
    made.build_library([*made.config.block_paths, str(ROOT / "grc")])
    return made


def add(flowgraph, block_id, name, **parameters):
    block = flowgraph.new_block(block_id)
    for key, value in {"id": name, **parameters}.items():
        block.params[key].set_value(value)
    return block


def surroundings(block_id):
    """A Waveform, and each other variable block of ours that a default of this block names."""
    variables = dict(VARIABLES)
    for parameter in DEFINITIONS[block_id].get("parameters", []):
        name = str(parameter.get("default"))
        for other, definition in DEFINITIONS.items():
            if "value" in definition and other.startswith(f"gfdm_lmmse_{name}") and name:
                variables.setdefault(name, (other, {}))
    return variables


def new_flowgraph(kind="no_gui"):
    flowgraph = platform().make_flow_graph()
    for key, value in {"id": "drawn", "generate_options": kind}.items():
        flowgraph.options_block.params[key].set_value(value)
    return flowgraph


def connect(flowgraph, *chain):
    flowgraph.rewrite()
    for first, second in itertools.pairwise(chain):
        flowgraph.connect(first.sources[0], second.sinks[0])


def build(flowgraph, folder):
    name = generate(flowgraph, folder)
    return runpy.run_path(str(folder / f"{name}.py"))[name]()


def errors(flowgraph, element=None):
    """What GRC shows in red, for the flowgraph or one of its blocks."""
    flowgraph.rewrite()
    flowgraph.validate()
    return [text for _, text in (element or flowgraph).iter_error_messages()]


def drag_in(block_id, variables=VARIABLES, **parameters):
    """Puts a block beside the variables. Returns it, with its errors besides loose ports."""
    flowgraph = platform().make_flow_graph()
    for name, (variable_id, settings) in variables.items():
        add(flowgraph, variable_id, name, **settings)
    block = add(flowgraph, block_id, "block", **parameters)
    return block, " ".join(text for text in errors(flowgraph, block) if "not connected" not in text)


def construct(block):
    """The object that the code of a dragged-in block makes, after all its callbacks have run."""
    flowgraph = block.parent_flowgraph
    scope = {**flowgraph.namespace, "self": gr.top_block()}
    make = block.templates.render("var_make") or f"self.block = {block.templates.render('make')}"
    exec(make, scope)
    for callback in block.get_callbacks():
        if "report_fixed" not in callback:
            assert eval(callback, scope), callback
    return scope["self"].block


def assert_ports_match(block):
    """The stream ports that GRC draws are the first ones of the block that it makes."""
    made = construct(block)
    for ports, signature in (
        (block.active_sinks, made.in_sig()),
        (block.active_sources, made.out_sig()),
    ):
        drawn = {int(port.key): port.item_size for port in ports if port.domain == "stream"}
        sizes = dict(enumerate(dtype.itemsize for dtype in signature))
        assert drawn.items() <= sizes.items() and list(drawn) == list(range(len(drawn)))


def load(path):
    flowgraph = platform().make_flow_graph()
    flowgraph.grc_file_path = str(path)
    assert not flowgraph.import_data(platform().parse_flow_graph(str(path))), "a connection is lost"
    return flowgraph


def generate(flowgraph, folder):
    """Writes a valid flowgraph's Python module into the folder, and returns the module's name."""
    assert not errors(flowgraph), errors(flowgraph)
    platform().config.hier_block_lib_dir = str(folder)
    platform().Generator(flowgraph, str(folder)).write()
    return flowgraph.get_option("id")


def run(folder, *words):
    """Runs a program without a display, with the folder as its home. Returns what it printed."""
    environment = {
        **os.environ,
        "HOME": str(folder),
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT / "tests" / "support"), *sys.path]),
    }
    result = subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, timeout=90
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def warnings_in(printed):
    """The lines in which GNU Radio's log, Python or a command warns."""
    return re.findall(r"(?im)^.*(?:warning:|:error:|:critical:|cannot change while).*", printed)


def run_check(path, check_file, folder):
    """Generates a flowgraph and, in a new process, gives its class to the file's check()."""
    for block in platform().parse_flow_graph(str(path))["blocks"]:
        if (hierarchical := path.with_name(f"{block['id']}.grc")).exists():
            description = folder / f"{generate(load(hierarchical), folder)}.block.yml"
            data = yaml.safe_load(description.read_text())
            platform().load_block_description(data, str(description))
    return run(folder, sys.executable, __file__, generate(load(path), folder), str(check_file))


@contextlib.contextmanager
def running(example, **parameters):
    """Runs a generated flowgraph. Afterwards no block may have counted anything bad."""
    flowgraph = example(**parameters)
    flowgraph.start()
    try:
        yield flowgraph
    finally:
        stop(flowgraph)
    for part in vars(flowgraph).values():
        counters = part.counters() if "counters" in dir(part) else {}
        bad = {key: n for key, n in counters.items() if n and key.startswith(("errors", "bad"))}
        assert not bad, (part, bad)


def _main(name, check_file):
    import uhd_stand_in
    from PyQt5 import Qt

    uhd_stand_in.install()
    _application = Qt.QApplication([])
    runpy.run_path(check_file)["check"](getattr(importlib.import_module(name), name))
    # Qt's sinks can crash while Python takes them apart.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
