from mpijeans.stages.fit import fit_warnings as fit_warnings
from mpijeans.stages.fit import summarise_fit as summarise_fit
