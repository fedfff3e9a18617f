"""The leaderboard as one HTML file that asks for nothing else."""

import base64
import functools
import hashlib
from collections.abc import Sequence
from importlib import resources

import jinja2

from ofdma_bench.board import charts, words
from ofdma_bench.board.ranking import Board
from ofdma_bench.board.submissions import LeftOut
from ofdma_bench.run.cache import release
from ofdma_bench.verify.marks import WORDS
from ofdma_env.api.basics import all_presets


def html(title: str, boards: Sequence[Board], left_out: LeftOut) -> str:
    style, script = _asset("page.css"), _asset("page.js")
    return _template().render(
        title=title,
        boards=boards,
        left_out=left_out,
        style=style,
        script=script,
        # The browser then runs no other script and fetches nothing, even if a name were ever left unescaped.
        policy=f"default-src 'none'; img-src data:; style-src {_source(style)}; script-src {_source(script)}",
        words=words,
        charts=charts,
        marks=WORDS,
        summaries={name: preset.summary for name, preset in all_presets().items()},
        version=release(),
    )


def _source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _asset(name: str) -> str:
    return resources.files("ofdma_bench.board").joinpath(name).read_text("utf-8")


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_asset("page.html"))
