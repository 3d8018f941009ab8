"""The shadow model against the active one, on the same patients at the same moments."""

from collections import Counter
from datetime import timedelta
from statistics import fmean

from fastapi import HTTPException
from pydantic import BaseModel, Field
from sqlalchemy import Connection, text

from app.store.models import get_bundle, role_ids
from app.store.times import utc_now
from model.policy import DECISIONS, Decision

DEFAULT_HOURS = 24
_MOST_DISAGREEMENTS = 50

# Each stay's last pair in each hour, newest first.
_PAIRS = text("""
    SELECT p.id AS patient_id, s.status = 'open' AND back = 0 AS current, pair.*
    FROM stays s JOIN patients p ON p.key = s.patient_key,
         generate_series(0, :hours - 1) AS back, LATERAL (
        SELECT a.decision AS active, b.decision AS shadow,
               a.mean AS active_risk, b.mean AS shadow_risk
        FROM assessments b JOIN assessments a USING (stay_id, as_of, data_version)
        WHERE stay_id = s.id AND b.model_id = :shadow AND a.model_id = :active
          AND a.as_of <= :now - back * interval '1 hour'
          AND a.as_of > :now - (back + 1) * interval '1 hour'
        ORDER BY as_of DESC LIMIT 1) AS pair
    WHERE s.scored_at > :since ORDER BY back, p.id
""")


class Side(BaseModel):
    model: str
    event: str
    horizon_hours: float
    decisions: dict[Decision, int]
    mean_risk: float | None
    failed_fits: int


class Disagreement(BaseModel):
    patient_id: str
    active: Decision
    shadow: Decision


class Comparison(BaseModel):
    hours: int
    patients: int
    pairs: int = Field(description="One for each patient and hour.")
    agreement: float | None = Field(description="The share of pairs with the same decision.")
    active: Side
    shadow: Side
    table: dict[Decision, dict[Decision, int]] = Field(
        description="Pairs by the active model's decision, then by the shadow's."
    )
    disagreements: list[Disagreement] = Field(
        description=f"Up to {_MOST_DISAGREEMENTS} patients on whom the two differ now."
    )


def compare(connection: Connection, hours: int = DEFAULT_HOURS) -> Comparison:
    ids = role_ids(connection)
    if not ids.get("shadow"):
        raise HTTPException(409, "No model is running in shadow.")
    now = utc_now()
    window = {"now": now, "hours": hours, "since": now - timedelta(hours=hours)}
    pairs = connection.execute(_PAIRS, {**ids, **window}).mappings().all()
    table = Counter((pair["active"], pair["shadow"]) for pair in pairs)

    def side(role: str) -> Side:
        bundle = get_bundle(connection, ids[role])
        decisions = Counter(pair[role] for pair in pairs)
        risks = [risk for pair in pairs if (risk := pair[f"{role}_risk"]) is not None]
        return Side(
            model=ids[role],
            event=bundle.event,
            horizon_hours=bundle.policy.horizon_hours,
            decisions={name: decisions[name] for name in DECISIONS},
            mean_risk=fmean(risks) if risks else None,
            failed_fits=len(pairs) - len(risks),
        )

    differing = [pair for pair in pairs if pair["current"] and pair["active"] != pair["shadow"]]
    differing.sort(key=lambda pair: "alert" not in (pair["active"], pair["shadow"]))
    return Comparison(
        hours=hours,
        patients=len({pair["patient_id"] for pair in pairs}),
        pairs=len(pairs),
        agreement=sum(table[name, name] for name in DECISIONS) / len(pairs) if pairs else None,
        active=side("active"),
        shadow=side("shadow"),
        table={row: {column: table[row, column] for column in DECISIONS} for row in DECISIONS},
        disagreements=[Disagreement(**pair) for pair in differing[:_MOST_DISAGREEMENTS]],
    )
