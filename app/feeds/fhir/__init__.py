"""FHIR R4 resources in. Input is read leniently: real servers break the schema."""
