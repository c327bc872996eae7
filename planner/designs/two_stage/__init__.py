"""The two-stage law: strata, then clusters to arms, then units within clusters.

Only `designs` and the optimizer's proposers may import this package. Everyone else sees a `Law`.
"""
