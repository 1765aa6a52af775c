"""From the caller's arguments to a method, and back to a `Solution`."""

from nonconvex_ag.core.search._call import Call
from nonconvex_ag.core.search._search import Search
from nonconvex_ag.core.search._settings import Settings, whole
