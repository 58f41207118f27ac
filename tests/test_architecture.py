import ast
import re
import subprocess
import sys
from collections import Counter

from conftest import ROOT

import binacox_torch

SOURCE = ROOT / "binacox_torch"


def test_imports_run_one_way_through_the_documented_folders():
    order = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(order) == {file.parent.name for file in SOURCE.glob("*/__init__.py")}
    for rank, folder in enumerate(order):
        for file in (SOURCE / folder).rglob("*.py"):
            up = "." * len(file.relative_to(SOURCE).parts)
            used = re.findall(rf"from (?:{re.escape(up)}|binacox_torch\.)(\w+)", file.read_text("utf-8"))
            assert not set(used) & set(order[rank + 1 :]), file


def test_few_places_use_another_objects_underscored_parts():
    public = {"_replace", "_make", "_fields", "_asdict", "_target_"}  # of named tuples and Hydra, despite their look
    places = [
        f"{file.name}: {ast.unparse(node)}"
        for file in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and re.match("_[^_]", node.attr)
        and node.attr not in public
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(places) <= 15, places


def test_a_type_checker_sees_each_public_name():
    tree = ast.parse((SOURCE / "__init__.py").read_text("utf-8"))
    seen = {
        (node.module, name.asname) for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for name in node.names
    }
    for name in binacox_torch.__all__:
        assert (
            sys.modules[getattr(binacox_torch, name).__module__].__name__.removeprefix("binacox_torch."),
            name,
        ) in seen
    assert (SOURCE / "py.typed").exists()


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, binacox_torch; print({'torch', 'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT).stdout == "set()\n"


def test_each_class_has_a_name_of_its_own():
    trees = (ast.parse(file.read_text("utf-8")) for file in SOURCE.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
