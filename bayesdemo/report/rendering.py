"""The templates, with every value escaped, so that users' text stays text."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=PackageLoader("bayesdemo.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Script:
    text: str

    @property
    def digest(self) -> str:
        """By which a page's security policy lets this script run, and no other."""
        return f"sha256-{b64encode(sha256(self.text.encode()).digest()).decode()}"


@cache
def explorer_scripts() -> list[Script]:
    """Bokeh's JavaScript is read from its package, whose Python side takes longer to import than a page to write."""
    bokeh = Path(str(distribution("bokeh").locate_file("bokeh/server/static/js")))
    paths = [bokeh / "bokeh.min.js", bokeh / "bokeh-api.min.js", Path(__file__).parent / "templates" / "explorer.js"]
    return [Script(path.read_text(encoding="utf-8")) for path in paths]


def render(template: str, scripts: Sequence[Script] = (), **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values, scripts=scripts)
