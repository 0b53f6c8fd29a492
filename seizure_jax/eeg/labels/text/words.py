"""The words that labels are made of. Each name is a regular expression over lower-case words without accents."""

import re
import unicodedata


def any_of(words: str) -> str:
    """Alternatives are separated by white space, and an underscore is a space inside one."""
    return "(?:" + "|".join(words.split()).replace("_", " ") + ")"


SEIZURE = any_of("""
    seizures? seiz szs? ictal ictus convulsions? status_epilepticus epileptic_spasms? n?cse esz ecsz
    anfall anfalle krampfanfall crises? crisis? convulsao convulsione aanval napad anfald kohtaus zachvat roham
    nobet приступ судороги 発作 发作 發作 발작
""")
# A type's name or abbreviation says by itself that there is a seizure.
FOCAL_TYPE = any_of("fnsz spsz cpsz fias? fas fbtcs? f_btcs? f2b cps sps w?ias sgtcs?")
GENERALISED_TYPE = any_of("gnsz absz tnsz cnsz tcsz atsz mysz gtcs? gtcsz btcs? tcs grand_mal petit_mal")
FOCAL = any_of("focale? fokaler? partial partielle parcial parziale secondar(?:y|ily)")
KINDS = any_of("absences? a?tonic tonico tonisch (?:myo)?(?:clonic[ao]?|clonique|klonischer)")
GENERALISED = any_of(f"generali[sz]ed generalisee generalisierter generalizada {KINDS}")

ONSET = any_of("onsets? starts? started begins? beginning beginn anfang debut inicio inizio начало 開始 开始 on$")
END = any_of("ends? ended stops? stopped offsets? termination over$ ende fin fine fim einde конец 終了 结束 off$")
ON_EEG = any_of("eeg ieeg electrographic(?:al)? electric(?:al)? subclinical ueo eec")
CLINICAL = any_of("clinical(?:ly)? clin klinischer clinique clinica behaviou?ral")
EEG_ONSET = any_of("ueo eec")  # unequivocal EEG onset, and earliest EEG change
CERTAIN = any_of("definite clear unequivocal earliest first confirmed true")

# What may stand beside a seizure's name without changing that it is one.
DETAIL = any_of("""
    simple complex epileptic epileptischer epileptique epileptica epilettica 癫痫 electroclinical a?typical habitual
    definite confirmed unequivocal brief short long prolonged first second third neonatal nocturnal febrile unknown
    (?:non_?)?motor (?:non_?)?convulsive (?:un)?aware(?:ness)? impaired hyperkinetic hypermotor automatisms? spasms?
    (?:no|without)_clinical_(?:signs?|correlates?|changes?) (?:from|in|during)_sleep activity pattern event episode type
    arms? legs? hands? face head jerk(?:s|ing)? twitch(?:es|ing)? staring stiffening shaking
    pt patient (?:un)?responsive(?:ness)? confus(?:ed|ion) vocali[sz]ation posturing smacking lip oral manual gelastic
    eyes?_deviation version versive sensory autonomic cognitive behaviou?r(?:al)?_arrest [0-9]+_(?:st|nd|rd|th) gen foc
""")
FILLER = any_of("""
    [0-9]+ left right lt rt bilateral [lrabcn] nr num number (?:fronto|temporo|centro|parieto|occipito) frontal central
    temp(?:oral)? parietal occipital hemisphere lobe of the to and on in at de la du des der del della di van hz sec min
""")

NEGATION = any_of("no not non without never free negative absent keine? pas sans sin sem nessuna? geen brak нет")
DOUBT = any_of(r"""
    \? possibl[ey] poss probabl[ey] prob likely unlikely maybe suspect(?:ed)? suspicious questionable query uncertain
    unclear unsure doubtful equivocal r_o rule[ds]?_out versus vs or like mimic false rejected fraglich(?:er?)? verdacht
    unconfirmed unverified unsicher douteuses? dudosas?
""")
REJECTED = any_of("""
    reject(?:ed|s)? excluded? discarded deleted removed dismissed invalid false_(?:alarm|positive|detection)s?
    verworfen abgelehnt fehlalarme? rejete\\w* fausses?_alarmes? rechazad[oa]s? descartad[oa]s? falsas?_alarmas?
""")
DETECTOR = any_of("detect(?:ed|ions?|or) auto(?:matic|mated)? persyst probability predicted")

_NONE_OF = f"(?:no|non|keine?|pas de|sin|nessuna|geen) ?{SEIZURE}(?: (?:seen|noted|recorded|observed|found|activity))*"
BACKGROUND = f"(?:bckg|background|(?:seizure|sz) free|anfallsfrei|{_NONE_OF})"
# These hold a seizure's name, and are none.
NEAR_SEIZURE = any_of("(?:inter|pre|post)_?i[ck]tale? (?:pre|post|before|after)_?(?:the_)?(?:seizure|sz)")
NOT_EPILEPTIC = any_of("""
    p?nes nead pseudo_?seizures? (?:psychogenic_)?(?:non_?epileptic|psychogenic|dissociative)(?:_(?:seizure|event)s?)?
    functional_seizures?
""")
# Events of their own, which are no way of describing a seizure.
NO_SEIZURE_EVENT = any_of("""
    (?:inter|pre|post)_?i[ck]tal(?:es?)? arte?i?fa[ck]t[eo]?s? noise spikes? sharp_waves? ieds? hfos? spindles? slowing
    syncopes?
""")
# What a recorder writes by itself: Nihon Kohden's, Natus's and Nicolet's marks.
RECORDER = any_of(r"""
    (?:segment_)?rec_(?:start|stop|end)(?:_\w+)* a_1_a_2_(?:on|off) (?:reset|cal|imp_check|acc|ecg_filter)_(?:on|off)
    pat_\w+(?:_\w+)?_(?:eeg|cal) (?:started|stopped)_analy[sz]er(?:_\w+)* montage(?:_\w+)+
    (?:headbox|amplifier|breakout_box|video_system)_(?:(?:dis|re)?connected|error)
    (?:acquisition|study)_(?:start|stop|end)\w*
""")
OTHER = any_of("""
    none normal baseline rest(?:ing)? background arte?i?fa[ck]te?s? artf noise noisy eyem eyes? blinks? blinking
    chew(?:ing)? shiv musc muscle emg ecg ekg eog movements? moving talking eating drinking
    cough(?:ing)? swallow(?:ing)? hfos? ripples?
    elpp elec electrodes? pop flat(?:line)? disconnect(?:ed|ion)? imp impd impedances? cal calib calibration biocal
    spikes? spsw sharp(?:_waves?)? ieds? epileptiform gped pled [lg]pds? slow(?:ing)? attenuation suppression
    sleep(?:ing)? asleep wake awake drowsy drowsiness arousals? n?rem spindles? k_complex
    photic ips hyperventilation hv hvt stim stimulus stimulation response trigger sync
    montage filters? gain video camera lights? recording rec record segment boundary edge pause resume gap data signal
""")
OTHER_DETAIL = any_of("""
    open(?:ed)? closed? check test change[ds]? new good bad stage [swr] post pre patient pt fast alpha beta theta delta
    diffuse discharges? activity on off eeg acq skip
""")
# What a seizure is called by those who will not commit themselves, or do not know the word.
SUSPECT = any_of("fits? spells? events? episodes? attacks? auras? spasms? evolv(?:es|ing) evolution b[ie]rds? pges")
# Somebody noticed something, and did not say what. In intracranial data, it is often an electrode that behaves oddly.
VAGUE = any_of("odd_behaviou?r (?:patient_|event_|push_?)?button(?:_press(?:ed)?)?")

DITTO = re.compile(
    r"""[-\N{EN DASH}\N{EM DASH} ]*(["“”„〃″»^↑]+|''|,,|//)[-\N{EN DASH}\N{EM DASH} ]*"""
    r"|(do|dit?to|dto|dgl|idem|ibid)\.?|same( file| as above)?|(as|see) above|wie oben|s\. ?o\.|同上|то же",
    re.IGNORECASE,
)

_ELECTRODE = re.compile(r"\b(fp|af|f|fc|ft|c|t|cp|tp|p|po|o)([0-9]{1,2}|z)\b")
_JOINED = re.compile(r"\b(seizure|sz|anfall)s?(?=(onset|offset|start|stop|end|ende|beginn?)\b)")
_PER_SECOND = re.compile(r"(?<=[0-9]) ?[cs]ps\b")  # cycles or samples, and no partial seizure
_UNSPACED = re.compile("(発作|发作|發作|발작|癫痫|開始|开始|終了|结束)")


def plain(text: str) -> str:
    """In lower case, and without accents."""
    if text.isascii():
        return text.lower()
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", "".join(letters)).casefold()


def split(label: str, electrodes: bool = True) -> str:
    """The label's words, numbers and question marks, with one space between them."""
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label)).replace("_", " ")
    text = _PER_SECOND.sub(" hz", re.sub(r"\bw/(?!o\b)", "with ", text).replace("w/o", "without"))
    text = _UNSPACED.sub(r" \1 ", _JOINED.sub(r"\1 ", text if electrodes else _ELECTRODE.sub(" ", text)))
    return " ".join(re.findall(r"[^\W\d]+|\d+|\?", text))


def has(pattern: str, words: str) -> bool:
    return re.search(rf"(?<!\S){pattern}(?!\S)", words) is not None


def without(words: str, *patterns: str) -> str:
    for pattern in patterns:
        words = " ".join(re.sub(rf"(?<!\S){pattern}(?!\S)", " ", words).split())
    return words
