"""Which sites, specimens and names let a value count."""

import pytest

from model.readings.dialect import STANDARD_DIALECT, Dialect
from model.readings.origins import Origin, judge
from model.readings.terms import LeftOut, NotUnderstood, Term

# Signal and part of the origin: what counts, what is known not to, and what is not understood.
CASES = {
    ("systolic_bp", "sites"): (
        "Left arm; L upper arm; LA; RA^Right arm; 368209003; Arterial line; A-line; Right calf;"
        " Structure of left radial artery (body structure); 45631007^A. radialis; femoral; Wrist;"
        " Umbilical artery; LUE; Axillary artery; Aorta; unknown; Oberarm links; Thigh cuff",
        "Pulmonary artery; 81040000; Arteria pulmonalis; Pulmonalarterie; Artère pulmonaire;"
        " PA catheter; LA^Left atrium; RA^Rechter Vorhof; RV; Right ventricular structure; CVP;"
        " Femoral vein; Uterine artery; Right heart; Intracranial; Swan-Ganz; ECMO circuit",
        "PA; Zone 9; 123456789; Splenic artery; RA^Oreillette droite; X1^Site; Other; Bladder",
    ),
    ("temperature", "sites"): (
        "Oral; Oral cavity structure; Axillary; Rectum; Tympanic membrane; Left ear; PO;"
        " Urinary bladder structure; Blood; Pulmonary artery; Oesophagus; Nasopharynx; Forehead;"
        " Temporal artery",
        "Airway structure; Skin; Myocardium; Brain; Great toe; Knee joint; Incubator; Gall bladder",
        "Spleen; T2; 987654321; Left arm",
    ),
    ("spo2", "sites"): (
        "Left index finger; Ear lobe; Forehead; Right foot; Toe; RA",
        "Pulmonary artery; Jugular bulb; Central venous catheter; Cerebral; Fetal scalp",
        "Channel B",
    ),
    ("glucose", "specimens"): (
        "Blood; BLD; SER; PLAS; Ser/Plas; Venous blood specimen; BLDV; Blood, Arterial; 119364003;"
        " Capillary blood; Whole Blood Specimen Example; Lithium heparin plasma; Fingerstick; WB;"
        " Blood - gold top; Serum or Plasma; 99^Serum; Vollblut; S^Serum; Not specified",
        "CSF; 258450006; Liquor; UR; Urine, random; Pleural fluid; Ascites; Peritoneal dialysate;"
        " Cord blood; Blood-stained drain fluid; Seminal plasma; QC; Control serum; P^Pleural",
        "XYZ; Punktat; 119999999; Other; S^Schweiss; 44^Specimen",
    ),
    ("ph", "specimens"): (
        "Arterial blood; BLDA; Blood",
        "Venous blood; BLDMV; Capillary; Umbilical artery; Gastric aspirate",
        "Gemischt",
    ),
    ("heart_rate", "sites"): ("Apex; Radial artery; Zone 9", "Fetal heart", ""),
    ("urine_output", "specimens"): ("Urine; UR; Catheter", "", ""),
    ("temperature", "specimens"): ("Venous blood; XYZ", "Control", ""),
    ("systolic_bp", "narrower"): (
        "1^Systolic blood pressure by Noninvasive; 1^Radial artery systolic pressure;"
        " 1^Vital signs, weight and height panel; 1^Blood pressure and heart rate",
        "1^Left ventricular systolic pressure; 1^Rechtsventrikulärer Druck",
        "999999999; 1^Portal blood pressure",
    ),
    ("temperature", "narrower"): (
        "1^Body temperature measured in the ear; 1^O/E - temperature level",
        "1^Cervical spine temperature",
        "1^Splenic temperature",
    ),
    ("systolic_bp", "remarks"): ("NBPs; PAS; PA sistólica; BP", "PAPs; PA systolic; RVSP", ""),
    ("spo2", "remarks"): ("SpO2 on room air; Peripheral oxygen saturation", "SvO2; ScvO2", ""),
    ("creatinine", "remarks"): ("Renal panel; Liver and cardiac tests", "Urine chemistry", ""),
    ("calcium", "remarks"): ("Calcium, total", "Calcium.ionized", ""),
}


def origin(part, written):
    code, _, display = written.partition("^")
    return Origin(**{part: (written if part == "remarks" else Term("", code, display),)})


def outcome(signal, stated, dialect=STANDARD_DIALECT):
    try:
        judge(signal, stated, dialect)
    except LeftOut as error:
        return "not understood" if isinstance(error, NotUnderstood) else "left out"
    return "counts"


@pytest.mark.parametrize(("signal", "part"), CASES)
def test_spellings(signal, part):
    expected = {
        written.strip(): verdict
        for verdict, listed in zip(
            ("counts", "left out", "not understood"), CASES[signal, part], strict=True
        )
        for written in filter(None, listed.split(";"))
    }
    assert {written: outcome(signal, origin(part, written)) for written in expected} == expected


def test_only_a_site_or_a_specimen_makes_blood_arterial():
    stated = [("specimens", "BLDA"), ("sites", "Radial artery"), ("specimens", "BLD")]
    stated += [("remarks", "Arterial blood gas")]
    found = [judge("pao2", origin(*each), STANDARD_DIALECT).arterial for each in stated]
    assert found == [True, True, False, False]


def test_a_site_teaches_its_terms():
    dialect = Dialect(sites={"z9": "arm", "t2": "usual", "wrist": "other"}, specimens={"g": "BLDA"})
    assert outcome("mean_bp", origin("sites", "Z9^Zone"), dialect) == "counts"
    assert outcome("temperature", origin("sites", "T2"), dialect) == "counts"
    assert outcome("mean_bp", origin("sites", "Wrist"), dialect) == "left out"
    assert judge("pao2", origin("specimens", "G"), dialect).arterial


def test_lenience_lets_the_unknown_pass_but_never_the_wrong():
    lenient = Dialect(lenient=True)
    assert "XYZ" in str(judge("glucose", origin("specimens", "XYZ"), lenient).doubt)
    assert outcome("glucose", origin("specimens", "CSF"), lenient) == "left out"
