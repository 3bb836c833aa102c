"""Moved to `spdsk.reporting.text`."""

from spdsk.reporting.text import html_table as html_table
from spdsk.reporting.text import printable as printable
