"""Old homes of public classes. A pickle names a class by its module, so these must still import."""

import sys

from nonconvex_ag import numerics, results

sys.modules["nonconvex_ag._params"] = numerics
sys.modules["nonconvex_ag.regression._result"] = results
sys.modules["nonconvex_ag.regression._summary"] = results
