"""`hil design ...`"""

from typing import Annotated

import typer

from hil.cli.options import Out, ScenarioName, Sets, overrides, positive

app = typer.Typer(name="design", help="Work out gains, budgets and layouts.", no_args_is_help=True)


@app.command()
def gains(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    settling_s: Annotated[float | None, positive("For pole placement.")] = None,
    max_angle_deg: Annotated[float, positive("For LQR: the largest error allowed.")] = 30.0,
    max_rate_deg_s: Annotated[float | None, positive("For LQR.")] = None,
    max_torque: Annotated[float | None, positive("For LQR, in N·m.")] = None,
    starts: Annotated[int, typer.Option(min=1, max=1000, help="Nonlinear runs for each set of gains.")] = 6,
) -> None:
    """Gains for the pointing law, confirmed by nonlinear runs."""
    from hil.design.gains import Wishes, design_gains
    from hil.design.sheet import Sheet
    from hil.scenario.load import load_scenario

    loaded = (
        load_scenario(scenario, overrides(sets))
        .simulated()
        .with_overrides({"flightsw.mode": "pointing"}, "hil design gains")
    )
    sheet = Sheet(f"{loaded.name}: gains", out)
    design_gains(loaded, Wishes(settling_s, max_angle_deg, max_rate_deg_s, max_torque, starts), sheet)
    sheet.save()


@app.command()
def torques(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    neighbour_distance_m: Annotated[float, positive("To the other craft of a formation.")] = 100.0,
) -> None:
    """The disturbance budget from low orbit to geostationary, with actuator margins."""
    from hil.design.sheet import Sheet
    from hil.design.torques import design_torques
    from hil.scenario.load import load_scenario

    loaded = load_scenario(scenario, overrides(sets))
    sheet = Sheet(f"{loaded.name}: torques", out)
    design_torques(loaded, neighbour_distance_m, sheet)
    sheet.save()
