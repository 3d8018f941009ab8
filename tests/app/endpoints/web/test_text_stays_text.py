import csv
import io

from app.endpoints.web.rendering import markdown
from tests.support.stack import ADMIN_KEY
from tests.support.ward import alerts_of, find, new_key, sign_in


def test_a_spreadsheet_finds_no_formula_in_the_export(local_client, services):
    local_client.put("/v1/patients/=1+1", json={"ward": "Süd, 2;=A1", "bed": "+4"})
    find(services, "=1+1")
    reason = ' -2+3\n"quoted"'
    nurse = {"authorization": f"Bearer {new_key(services, '@Ada', 'clinician').text}"}
    path = f"/v1/alerts/{alerts_of(local_client, '=1+1')[0]['id']}/dismiss"
    local_client.post(path, json={"reason": reason}, headers=nurse)
    sign_in(local_client, ADMIN_KEY)
    text = local_client.get("/ward/alerts.csv").content.decode("utf-8-sig")
    opened, dismissed = csv.DictReader(io.StringIO(text))
    assert (opened["action"], dismissed["action"]) == ("opened", "dismissed")
    cells = [dismissed[name] for name in ("patient_id", "ward", "bed", "actor", "reason")]
    assert cells == ["'=1+1", "Süd, 2;'=A1", "'+4", "'@Ada", "'" + reason.strip()]


def test_a_model_card_brings_no_markup_of_its_own():
    card = "# T\n<b>x</b> ![a](/a.png) [b](javascript:void(0))\n\n| a |\n|--:|\n| 1 |"
    html = markdown(card)
    assert "<h3>T</h3>" in html
    assert "<td>1</td>" in html
    assert not any(each in html for each in ("<b>", "<img", 'href="javascript', "style="))
