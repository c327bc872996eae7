"""The keys of a study file, validated. docs/study-file.md describes every one."""
