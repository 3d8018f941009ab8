"""Callers whom another system vouches for: an OpenID Connect issuer, or a CDS Hooks client."""
