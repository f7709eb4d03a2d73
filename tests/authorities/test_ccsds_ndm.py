"""Our messages, read by an independent library."""

import ccsds_ndm
import numpy as np
import pytest
from helpers import MEO, close

import simharness


@pytest.fixture(scope="module")
def trial():
    plan = {"tracks_at_s": [0, 7200], "count": 7, "spacing_s": 600, "range_noise_km": 0.01}
    burn = {"at_s": 3600, "dv_rtn_m_s": [3, 20, -5]}
    return simharness.simulate({"orbit": MEO, "observations": plan, "maneuvers": [burn]})


def test_tdm(trial, tmp_path):
    trial.write(tmp_path / "x.tdm")
    segments = ccsds_ndm.from_file(str(tmp_path / "x.tdm")).body.segments
    rows = [row for segment in segments for row in segment.data.observations]
    assert len(segments) == 2 and segments[0].metadata.angle_type == "AZEL" and len(rows) == 42
    close(
        [row.value for row in rows if row.keyword == "RANGE"], trial.observations.range_km[0], 1e-8
    )


def test_opm_and_oem(trial, tmp_path):
    result = simharness.reconstruct(trial.observations, dynamics="two-body")
    result.write(tmp_path / "x.opm")
    data, first = ccsds_ndm.from_file(str(tmp_path / "x.opm")).segment.data, result.orbits[0]
    names = ("x", "y", "z", "x_dot", "y_dot", "z_dot")
    close([getattr(data.state_vector, name) for name in names], first.state.vector, 1e-8)
    assert data.covariance_matrix.cz_dot_y == pytest.approx(first.covariance[5, 1])
    close(1000 * data.maneuver_parameters[0].man_dv_2, result.burns[0].dv_rtn_m_s[1], 1e-8)

    flight = simharness.propagate(file=tmp_path / "x.opm", seconds=7200, step_s=600)
    flight.write(tmp_path / "x.oem")
    before, after = (
        x.data.state_vector_numpy for x in ccsds_ndm.from_file(str(tmp_path / "x.oem")).segments
    )
    close(after[-1], flight.final.vector, 1e-8)
    close(after[-1, :3], trial.truth["tracks"][1]["r_km"], 1.0)
    close(1000 * np.linalg.norm(after[0] - before[-1]), result.burns[0].dv_m_s, 1e-4)
