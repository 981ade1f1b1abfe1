"""plotly.js, as the plotly package ships it. Its Python layer is slow to import, and is not used."""

from importlib.util import find_spec
from pathlib import Path


def script_with_plotly(name: str) -> str:
    """A script from this folder, after the library and what our charts share."""
    package, here = find_spec("plotly"), Path(__file__).parent
    if package is None or package.origin is None:
        raise ModuleNotFoundError("Reports and dashboards need the package plotly. Run: pip install plotly")
    library = Path(package.origin).with_name("package_data") / "plotly.min.js"
    return "\n".join(
        [
            "const Plotly = (() => { const module = { exports: {} };",
            library.read_text(encoding="utf-8"),
            "return module.exports; })();",
            *((here / each).read_text(encoding="utf-8") for each in ("charts.js", name)),
        ]
    )
