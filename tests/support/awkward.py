"""A network whose title and IDs look like markup, templates and formulas. It has no coordinates."""

TITLE = "</title></script><script>window.ran=1</script> & <b>Åsen</b>"
NODE, FORMULA, VALVE, PIPE = "<img/src=x/onerror=ran=1>", "=1+1", "<b>V%{x}</b>", "a/b?c#d&amp"
INP = f"""[TITLE]
{TITLE}
[RESERVOIRS]
R 60
[JUNCTIONS]
010 0 0
__proto__ 0 0
{FORMULA} 2 3
{NODE} 5 4
[PIPES]
p R 010 100 200 120
{PIPE} __proto__ {FORMULA} 500 150 120
q {FORMULA} {NODE} 500 100 120
[VALVES]
{VALVE} 010 __proto__ 150 PRV 40
[OPTIONS]
Units LPS
"""


def awkward_keys(folder):
    """Top-level keys for `write_scenario`."""
    (folder / "awkward.inp").write_text(INP, "utf-8")
    return {
        "network": "awkward.inp",
        "valves": {VALVE: {"controller": {"type": "hl", "node": NODE, "target": 25}}},
        "record": ["node.*.pressure", "link.*.flow", "valve.*.*"],
    }
