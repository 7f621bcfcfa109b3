"""`hil design ...`"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import Out, ScenarioName, Sets, overrides, positive

if TYPE_CHECKING:
    from hil.report.sheet import Sheet
    from hil.runs.scenario import Scenario

app = typer.Typer(name="design", help="Work out gains, budgets and layouts.", no_args_is_help=True)


@contextmanager
def _designing(
    scenario: str, sets: list[str] | None, out: Path | None, tool: str
) -> Iterator[tuple["Scenario", "Sheet"]]:
    from hil.report.sheet import Sheet
    from hil.runs.scenario import load_scenario

    loaded = load_scenario(scenario, overrides(sets))
    sheet = Sheet(f"{loaded.name}: {tool}", out)
    yield loaded, sheet
    sheet.save()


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
    from hil.design.gains import Specification, design_gains

    with _designing(scenario, sets, out, "gains") as (loaded, sheet):
        pointing = loaded.simulated().with_overrides({"flightsw.mode": "pointing"}, "hil design gains")
        design_gains(pointing, Specification(settling_s, max_angle_deg, max_rate_deg_s, max_torque, starts), sheet)


@app.command()
def torques(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    neighbour_distance_m: Annotated[float, positive("To the other craft of a formation.")] = 100.0,
) -> None:
    """The disturbance budget from low orbit to geostationary, with actuator margins."""
    from hil.design.torques import design_torques

    with _designing(scenario, sets, out, "torques") as (loaded, sheet):
        design_torques(loaded, neighbour_distance_m, sheet)


@app.command()
def transfer(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    node_change_deg: Annotated[float | None, positive("By default, from the tour's clients.")] = None,
    time_s: Annotated[float | None, positive("For each plane change. By default, the tour's.")] = None,
) -> None:
    """Time and propellant of a plane change under both thrust laws, without flying."""
    from hil.design.transfer import design_transfer

    with _designing(scenario, sets, out, "transfer") as (loaded, sheet):
        design_transfer(loaded, node_change_deg, time_s, sheet)


@app.command()
def formation(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    in_plane_m: Annotated[float, positive("Semi-axis of the initial errors, along the track and radial.")] = 100.0,
    across_m: Annotated[float, positive("The same, across the track.")] = 10.0,
    drift_m_s: Annotated[float, positive("The same, of the radial and cross-track rates.")] = 0.01,
    sweep: Annotated[bool, typer.Option(help="Fly the scenario at several assumed densities.")] = True,
) -> None:
    """LQR weights for a formation on drag and lift, and the cost of a wrong density."""
    from hil.design.formation import design_formation

    with _designing(scenario, sets, out, "formation") as (loaded, sheet):
        design_formation(loaded, (in_plane_m, across_m, drift_m_s), sweep, sheet)


@app.command()
def passive(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    angle_deg: Annotated[float, typer.Option(min=1.0, max=90.0, help="The deviation allowed.")] = 45.0,
    probability: Annotated[float, typer.Option(min=0.01, max=0.9999, help="Of staying within it.")] = 0.95,
    rate_sigma_deg_s: Annotated[float, positive("σ of each initial rate.")] = 0.01,
    centre_error_mm: Annotated[float, positive("Of the measured centre of mass.")] = 0.5,
    inertia_error: Annotated[float, positive("Of the measured inertia, as a share of its least moment.")] = 0.015,
    flights: Annotated[int, typer.Option(min=1, max=10_000, help="Simulations behind each figure.")] = 100,
) -> None:
    """Stabilisation by gravity gradient and air: kind, equilibria, nomograms, balance and hand-over."""
    from hil.design.passive.layout import Specification
    from hil.design.passive.method import design_passive

    with _designing(scenario, sets, out, "passive") as (loaded, sheet):
        design_passive(
            loaded,
            Specification(angle_deg, probability, rate_sigma_deg_s, centre_error_mm / 1e3, inertia_error, flights),
            sheet,
        )
