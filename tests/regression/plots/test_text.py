import io
import xml.dom.minidom

import pandas as pd
from matplotlib.figure import Figure

import nonconvex_ag as ncag
from tests import oracles


def test_control_characters_in_names_are_spelled_out():
    (X, y), name = oracles.data(p=2), "\x1b[31mred\x00"
    fit = ncag.fit_path(pd.DataFrame(X, columns=[name + "a", "b"]), y, num_lambdas=3)
    left, right = Figure().subplots(1, 2)
    fit.plot(left)
    ncag.plot_penalty(ncag.L1(1.0), right, label=name).figure.savefig(
        svg := io.BytesIO(), format="svg"
    )
    xml.dom.minidom.parseString(svg.getvalue())
    assert "\\x1b[31mred" in repr(fit.at(fit.lambdas[-1]))


def test_a_name_stays_beside_its_line_when_the_limits_change():
    fit = ncag.fit_path(*oracles.data(p=2), num_lambdas=3)
    ax = fit.plot(Figure().subplots(), labels=1)
    ax.set_ylim(-50, 20)
    end = max((line.get_ydata()[-1] for line in ax.lines), key=abs)
    shown = ax.texts[0].get_transform().transform(ax.texts[0].get_position())
    assert abs(shown[1] - ax.transData.transform((1, end))[1]) < 1
