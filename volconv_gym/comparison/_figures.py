"""Choose the figure that suits a comparison."""

from matplotlib.figure import Figure

from volconv_gym._display import house_style
from volconv_gym._support import InputError
from volconv_gym.comparison._crew_figure import draw_crews
from volconv_gym.comparison._day_figure import draw_day
from volconv_gym.comparison._map_figure import draw_maps
from volconv_gym.comparison._rows import ComparisonRows
from volconv_gym.comparison._trade_off_figure import draw_trade_off


def draw(table: ComparisonRows) -> Figure:
    if not table:
        raise InputError("the comparison has no rows to draw; give a policy or a baseline")
    with house_style():
        if table.scenario.assigned:
            return draw_crews(table)
        if table.scenario.horizon is not None:
            return draw_day(table)
        return draw_maps(table) if all(row.report.exact for row in table.values()) else draw_trade_off(table)
