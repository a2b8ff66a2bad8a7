"""Starts an agent under any interpreter: `python -P launch.py SETTINGS`.

An agent environment holds only third-party libraries. Our two packages are loaded from beside
this file, so an agent always runs its controller's code. Putting their folder on the path
instead would bring the controller's numpy with them.
"""

import importlib.util
import sys
from pathlib import Path


def load_packages() -> None:
    for name in ("firmware_configs", "radios"):
        source = Path(__file__).parents[2] / name / "__init__.py"
        spec = importlib.util.spec_from_file_location(name, source)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = package = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(package)


if __name__ == "__main__":
    load_packages()
    from radios.agent.main import main

    sys.exit(main(sys.argv[1]))
