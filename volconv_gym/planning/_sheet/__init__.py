"""Put what a plan found into sentences, tables and figures. Nothing here simulates."""

from volconv_gym.planning._sheet._pages import as_parts, as_sheet, as_summary
