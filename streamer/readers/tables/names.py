"""The names that astronomers give their columns, by the role that a column plays: id, time, magnitude and so on."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from streamer.errors import FoldwatchError

_ERROR = "err error errors sigma uncertainty uncert unc e dy yerr"
# Best first, and as `plain_name` leaves them.
USUAL_NAMES = {
    "object_id": "objectid oid objid sourceid diaobjectid starid targetid star object starname objectname sourcename "
    "target id name identifier designation source mainid ztfid ogleid asasid asassnid numericalid lcid file filename",
    "survey": "survey",
    "var_class": "varclass variabilityclass vartype variabletype variabilitytype class bestclassname classification "
    "type classname label otype bestclassification typebestclassification bestclass mlclassification "
    "classalerce",
    "subtype": "subtype subclass",
    "band": "band passband bandpass filter filtercode filtername filt flt fid filterid bandname waveband photfilter "
    "photband filterband",
    # All that a table has of these name the instrument together.
    "instrument": "field fieldid sector quarter campaign observatory site telescope observer observercode obscode "
    "instrument instrumentid instrumentname camera cameraid cam detector chip chipid ccd ccdid qid rcid",
    "period": "period perioddays periodd per p porb p1 pf bestperiod p1o p2o p3o multibandperiod",
    "frequency": "frequency freq bestfrequency freq1",
    "log_period": "logp logper logperiod log10p",
    "ra": "ra radeg raj2000 raicrs ra2000 radegrees rightascension objra coordra ramean meanra",
    "dec": "dec decdeg dej2000 decj2000 deicrs decicrs dec2000 decdegrees declination decl dedeg de objdec coorddec "
    "decmean meandec declination2000",
    "time": "timeoriginal bjd bjdtdb bmjd btjd bkjd hjd hmjd mhjd time times mjd jd midpointmjdtai obsmjd mjdobs "
    "obsjd juliandate obstime t epoch timestamp datetime dateobs date expmidptmjd midpointmjd midpointtai hjdutc jdutc "
    "rjd jddbl jdhel jdgeo timebinstart",
    "phase": "phase phases phi",
    "mag": "mag magnitude mags magnitudes m",
    "mag_err": "magerr magerror magnitudeerror magnitudeerr emag errmag errormag sigmamag magsigma sigmag magunc "
    f"maguncertainty magerrs dmag merr dm {_ERROR}",
    "flux": "flux fluxes pdcsapflux sapflux scienceflux normflux relflux psfflux",
    "flux_err": "fluxerr fluxerror eflux errflux sigmaflux fluxsigma fluxunc fluxuncertainty dflux ferr " + _ERROR,
}
RANKS = {role: {name: rank for rank, name in enumerate(names.split())} for role, names in USUAL_NAMES.items()}
LABEL_ROLES = ("object_id", "survey", "var_class", "subtype", "band")
BRIGHTNESS_ROLES = ("mag", "mag_err", "flux", "flux_err")
POINT_ROLES = ("time", "phase", *BRIGHTNESS_ROLES)
PERIOD_ROLES = ("period", "frequency", "log_period")
CATALOG_ROLES = ("object_id", "var_class", "subtype", *PERIOD_ROLES, "ra", "dec")
CLASS_TRAILERS = ".,; "  # left on a class by a sentence or a list

# A ZTF light curve's id: the field, the filter, the CCD and its quadrant, and a serial number.
ZTF_OID = re.compile(r"(\d{3,4})([123])((?:0[1-9]|1[0-6])[1-4])\d{8}")
SURVEY_ID = re.compile(
    r"(master|input|ps1obj|tic|kic|kep|kepler|epic|gaia(e?dr\d)?(source)?|var|obj|gcvs|asas(snv?)?|crts|css|ogle|ztf"
    r"|1?s?wasp|locus)(id|name)?|auid|desig"
)
# Any other name that ends in id or name may be a star's too, unless it is that of an exposure or an instrument.
POSSIBLE_ID = re.compile(
    r"(?!exp|im|frame|field|ccd|chip|det|filter|band|prog|visit|transit|cand|parent|obs|cam|tel|inst|solution|orbit|dia"
    r"|forced|class|sky|proj|surv|tess|uniq|random).{3,}(id|name)"
)

_UNIT = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]\s*$")


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A name without its case, punctuation, unit, zero point and Fink's prefix: "HJD - 2450000 (d)" is "hjd"."""
    bare = re.sub(r"^[idrv]:|[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", name)).casefold())
    return re.sub(r"(?<=jd)24\d{5,6}$", "", bare)


def unit_in(name: str) -> str:
    """The unit that a column's name ends in, as in "Period [h]" or "time_sec"."""
    found = _UNIT.search(name) or re.search(r"(?i)(?:time|t|period)_(s|sec|seconds|minutes|h|hr|hours)$", name)
    return found[1] if found else ""


def parse_choices(columns: Iterable[str]) -> dict[str, list[str]]:
    """The names that were given for each role, from ROLE=NAME. An empty name says that no column has the role."""
    chosen: dict[str, list[str]] = {}
    for choice in columns:
        role, equals, name = (part.strip() for part in choice.partition("="))
        role = {"class": "var_class", "id": "object_id"}.get(role.lower(), role.lower())
        if not equals or role not in USUAL_NAMES:
            raise FoldwatchError(f"columns must be ROLE=NAME, with a role of {', '.join(USUAL_NAMES)}; not {choice!r}")
        chosen.setdefault(role, []).append(name)
    return chosen
