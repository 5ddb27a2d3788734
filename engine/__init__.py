from engine.estimators.fitting import compare, fit
from engine.study.study import Study
