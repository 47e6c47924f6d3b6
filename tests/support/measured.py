"""Judging a shadow by its results folder, and a model by EPANET."""

import csv

import numpy as np
from epanet import toolkit as en

from tests.support.epanet import _values, metres, opened


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def table(file):
    """The columns of a CSV file that hold numbers."""
    with file.open(encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    columns = zip(header, zip(*rows, strict=True), strict=True)
    return {
        name: np.array([v or "nan" for v in values], float)
        for name, values in columns
        if ":" not in values[0]
    }


def in_epanet(inp, times, running, levels):
    """Every pressure at these times, each solved alone, with the pumps and the tanks' levels as measured."""
    with opened(inp) as project:
        count, unit = en.getcount(project, en.NODECOUNT), metres(project)
        while en.getcount(project, en.CONTROLCOUNT):
            en.deletecontrol(project, 1)
        elevation, rows = _values(en.getnodevalues, project, en.ELEVATION, count), []
        start = en.gettimeparam(project, en.PATTERNSTART)
        en.settimeparam(project, en.DURATION, 0)
        en.setoption(project, en.ACCURACY, 1e-5)
        en.openH(project)
        for row, time in enumerate(times):
            en.settimeparam(project, en.PATTERNSTART, int(start + time))
            for name, on in running.items():
                en.setlinkvalue(project, en.getlinkindex(project, name), en.INITSTATUS, float(on[row]))
            for name, level in levels.items():
                en.setnodevalue(project, en.getnodeindex(project, name), en.TANKLEVEL, level[row] / unit)
            en.initH(project, en.NOSAVE)
            en.runH(project)
            rows.append((_values(en.getnodevalues, project, en.HEAD, count) - elevation) * unit)
        en.closeH(project)
    return np.array(rows)
