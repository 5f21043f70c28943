"""Show and save plain data: sentences, grids, HTML, the figures' canvas, and result files."""

from volconv_gym._display._canvas import house_style, panels, png, svg
from volconv_gym._display._saved import FORMAT_VERSION, Saved, document, finite
from volconv_gym._display._text import Grid, Part, as_html, as_text, show, to_its_error, with_blank_lines
