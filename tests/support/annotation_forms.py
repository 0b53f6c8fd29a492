"""The same two seizures in each text format of annotations, by file name."""

from tests.support.recordings import summary

SEIZURES = [(20.5, 47.25), (3680, 3701.5)]
FORMS = {
    "a-summary.txt": summary({"a.edf": SEIZURES}),
    "a.tse": "version = tse_v1.0.0\n\n0 20.5 bckg 1\n20.5 47.25 fnsz 1\n47.25 3680 bckg 1\n3680 3701.5 gnsz 1\n",
    "a.csv_bi": "# duration = 4000.00 secs\n#\nchannel,start_time,stop_time,label,confidence\n"
    "TERM,20.5,47.25,seiz,1\nTERM,3680,3701.5,seiz,1\n",
    "a_events.tsv": "onset\tduration\teventType\tchannels\n20.5\t26.75\tsz_foc\tn/a\n3680\t21.5\tsz\tn/a\n",
    "sheet.csv": "file,start,end,note\na.edf,20.5,47.25,réveil\na.edf,3680,3701.5,\n",
}
