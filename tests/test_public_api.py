"""The public names and signatures are a promise. Run this module to record an addition."""

import inspect
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import odl_mrt

RECORD = Path(__file__).with_name("public_api.txt")
SUBPACKAGES = [
    "phantoms",
    "reconstruction",
    "theory",
    "experiments",
    "preprocessing",
    "io",
    "volumes",
    "plotting",
]


def signature(function):
    def plain(parameter):
        default = parameter.default
        if callable(default) and default is not parameter.empty:
            default = getattr(default, "__name__", type(default).__name__)
        return parameter.replace(annotation=parameter.empty, default=default)

    return str(inspect.Signature(map(plain, inspect.signature(function).parameters.values())))


def describe(name, value):
    if inspect.isfunction(value):
        yield name + signature(value)
    elif inspect.isclass(value):
        ours = [kind for kind in value.__mro__ if kind.__module__.startswith("odl_mrt")]
        yield name + (signature(value) if any("__init__" in vars(kind) for kind in ours) else "")
        for member in sorted({key for kind in ours for key in vars(kind) if key[0] != "_"}):
            attribute = inspect.getattr_static(value, member)
            if inspect.isfunction(attribute):
                yield f"{name}.{member}{signature(attribute)}"
            elif isinstance(attribute, property | cached_property | classmethod | value):
                yield f"{name}.{member}"


def public_api():
    modules = [odl_mrt, *(getattr(odl_mrt, name) for name in SUBPACKAGES)]
    return [
        line
        for module in modules
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_names_and_signatures_are_as_recorded():
    assert public_api() == RECORD.read_text("utf-8").splitlines()


def test_heavy_libraries_load_only_when_used():
    script = f"""
import sys, odl_mrt
for name in {SUBPACKAGES}:
    getattr(odl_mrt, name)
heavy = "numba matplotlib h5py hdf5plugin tifffile imagecodecs imageio filelock dask rich".split()
print(*(name for name in heavy if name in sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


if __name__ == "__main__":
    RECORD.write_text("\n".join(public_api()) + "\n", "utf-8")
