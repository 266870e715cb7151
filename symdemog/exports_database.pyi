from ._verbs.diagnose import diagnose as diagnose
