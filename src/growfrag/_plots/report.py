"""The report of a fit: one HTML page that needs no other file."""

import base64
import io
import warnings
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure

import growfrag
from growfrag._plots.canvas import tidy
from growfrag._plots.fits import draw_panel, panels

if TYPE_CHECKING:
    from growfrag._infer.compare import Comparison

_CAPTIONS = {
    "sizes": "Division size against birth size. The black means follow the line of the control that the cells use.",
    "hazard": "The fitted hazard and its 95% band. Dots are the rates that the cells show, with standard errors.",
    "rate": "The rate per unit time at which a cell of each size divides, at the mean growth rate.",
    "residuals": "The check of the hazard. If the model is right, all three curves lie on the diagonal.",
    "births": "The check of the whole model, which was fitted to cycles: does it predict the birth sizes?",
}


def report_page(
    comparisons: dict[Any, "Comparison"], reading: dict[str, Any], estimates: dict[Any, Any], command: str
) -> str:
    """`comparisons` has an entry for each condition, or one under None, and `estimates` its parameters."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["figure"] = lambda value, form=".4g": format(value, form) if value == value else ""
    sections = [
        {
            "condition": condition,
            "comparison": comparison,
            "fit": comparison.best,
            "parameters": estimates[condition],
            "figures": [(_image(name, comparison, reading), _CAPTIONS[name]) for name in panels(comparison)],
        }
        for condition, comparison in comparisons.items()
    ]
    template = environment.from_string(files("growfrag._plots").joinpath("report.html").read_text(encoding="utf-8"))
    return template.render(sections=sections, reading=reading, command=command, version=growfrag.__version__)


def _image(name: str, comparison: "Comparison", reading: dict[str, Any]) -> str:
    figure, data = Figure(figsize=(4.8, 3.6), layout="constrained"), io.BytesIO()
    draw_panel(name, comparison, reading, tidy(figure.add_subplot()))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The font may lack a unit's letters.
        figure.savefig(data, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
