"""The FHIR, HL7 v2 and CDS Hooks endpoints."""
