"""The words of other programs' inputs that leave the molecule and its Hamiltonian as they are.

They choose a method, a kind of job, a threshold or what is printed. A reader names every other
word that it skips, so a word that is missing here costs a needless note and never a wrong number.
"""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    """Each of `patterns` holds regular expressions that are parted by white space."""
    return re.compile("|".join(" ".join(patterns).split()), re.IGNORECASE)


_FUNCTIONALS = _any_of(
    r"""
    [bxo][13]?lyp b3p\w+ bp(?:86)? b97\w* b2\w*plyp pbe\w* tpss\w* r2?scan\w* m0[568]\w*
    mn?1[125]\w* pw\w+ svwn\d? ls?da hse\w+ apfd? bhandh\w* bmk
    """
).pattern
_METHODS = rf"""
    (?:ro?|u)?(?:hf|ks|scf|dft|fci|o?mp[2-5]\w*|qcisd\w*|ci[sd]+t?q?|cc[sd23]+t?q?|bd|gvb)
    (?:ri-|dlpno-|lpno-|scs-|sos-|oo-|eom-?|steom-|ip-|ea-|sc-|fic-)+(?:mp2|cc\w+|nevpt2|b2\w+)
    (?:mp2|ccsd)-f12\w* cas(?:scf|ci|pt2)? nevpt2 mrci\w* cbs-\w+ g[2-4](?:mp2|b3)* td(?:a|dft)?
    (?:ro?|u)?(?:cam-|lc-|dsd-|rev)?[mw]?(?:{_FUNCTIONALS})(?:-(?:d[234]?(?:bj)?|v|2x|l|3c))* hf-3c
"""

GAUSSIAN = _any_of(
    _METHODS,
    r"""
    sp f?opt\w* popt freq\w* force irc\w* scan stable polar nmr volume admp bomd prop\w* guess
    pop\w* dens\w* nodens\w* (?:no)?symm?\w* int\w* geom\w* units? output punch test
    gf(?:input|print) emp\w* maxdisk cphf tran\w* (?:no)?fmm sparse temperature pressure scale name
    archive f(?:orm)?che?c?k fc full window [56]d 7f 10f auto fit nofit \w*fit gen genecp
    """,
)

ORCA = _any_of(
    _METHODS,
    r"""
    (?:sloppy|loose|normal|medium|strong|(?:very)?tight|extreme)(?:scf|opt|pno) scfconv\d+ sp
    energy (?:num|en)?grad [cz]?opt(?:ts|h)? scants (?:num|an)?freq irc neb\S* nmr nbo npa
    (?:very)?(?:slow|easy|normal)conv (?:no)?(?:k?diis|soscf|trah|damp|lshift|autostart|iter)
    (?:no)?(?:ri|rij|rijk|rijcosx|cosx|rijonx|ri-jk?|split-ri-j) autoaux \S+/(?:j|jk|c)
    \S+-(?:cabs|optri) (?:def|no|final|nofinal)?gridx?\d? d[234](?:bj|zero)? abc nl gcp pal\d+
    (?:no)?frozencore (?:mini|small|normal|large)print print\w+ no(?:print\w+|pop)
    (?:all|reduced)pop mulliken loewdin mayer hirshfeld chelpg keep\w+ (?:xyz|pdb)file aim uno uco
    moread hueckel hcore p(?:atom|model) (?:no)?usesym\w* direct conv angs bohrs
    (?:no)?decontract\w*
    """,
)

ORCA_BLOCKS = _any_of(
    r"""
    pal maxcore base moinp output plots freq mp2 mdci autoci casscf mrci tddft cis rocis elprop
    eprnmr loc irc neb nbo chelpg sym\w* id coords paras frag
    """
)
"""Whatever these blocks hold is harmless, or is read."""

ORCA_SETTINGS = _any_of(
    r"""
    end scf geom method basis max\w+ conv\w* \w*tol\w* thresh tcut \w*diis\w* soscf\w* cnv\w+
    \w*shift\w* damp\w* erroff guess\w* moinp autostart directresetfreq stab\w+ hftyp print\w*
    \w*grid\w* intacc functional exchange correlation runtyp frozencore d3\w+ ri aux\w* newgto
    decontract\w* \w*hess\w* trust constraints coordsys optimizehydrogens ghostfrags fragments
    """
)
"""The settings of the blocks %scf, %geom, %method and %basis."""

PSI4_OPTIONS = _any_of(
    r"""
    basis puream reference guess\w* \w*_type \w*convergence \w*maxiter \w*print\w* \w*tolerance
    \w*diis\w* df_\w+ dft_\w+ (?:num_)?fr(?:eeze|ozen)_\w+ restricted_\w+ active ras\d num_roots
    roots_per_irrep soscf\w* damping\w* level_shift\w* stability_analysis \w*_hess\w* opt_\w+
    \w*step\w* qc_module cachelevel fail_on_maxiter cubeprop\w* cubic_\w+ \w*_write writer\w*
    nat_orbs [ot]pdm ex_level fci tdscf\w* save_jk debug points
    """
)

PSI4_CALLS = _any_of(
    r"""
    energy opt(?:imize)? gradient hessian freq\w* prop(?:erties)? oeprop cubeprop molden fchk
    fcidump geometry activate update_geometry clean\w* \w*print\w* compare\w* \w*variables? get_\w+
    be_quiet
    set_(?:memory|num_threads|output_file|(?:module_)?options|(?:global|local)_option|name)
    set_(?:molecular_charge|multiplicity|units) reset_point_group fix_(?:com|orientation) save_\w+
    nuclear_repulsion_energy natom molecule return_wfn ref_wfn dertype properties title format
    range len str int float abs round enumerate zip list dict open write close append if elif for
    in while and or not return end sep file
    """
)
"""Functions, and the keywords of their calls."""

PDB_RECORDS = _any_of(
    r"""
    HEADER OBSLTE TITLE COMPND SOURCE KEYWDS EXPDTA NUMMDL MDLTYP AUTHOR REVDAT SPRSDE JRNL REMARK
    DBREF\d? SEQADV SEQRES MODRES HET HETNAM HETSYN FORMUL HELIX SHEET TURN SSBOND LINK CISPEP SITE
    ORIGX\d SCALE\d ANISOU SIGATM SIGUIJ TER\d* MASTER USER (?:END)?(?:ROOT|BRANCH) TORSDOF
    """
)
