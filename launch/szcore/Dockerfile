# A finished run as an entry for the SzCORE benchmark. From the repository's root, with the run somewhere below it:
#   docker build --file launch/szcore/Dockerfile --build-arg RUN_FOLDER=runs/detector_chbmit --tag IMAGE .
#   docker run --network none --volume "$PWD/in:/data:ro" --volume "$PWD/out:/output" -e INPUT=a.edf -e OUTPUT=a.tsv IMAGE

# The version that constraints.txt was resolved for.
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY seizure_jax /source/seizure_jax
COPY tfds_builders /source/tfds_builders
COPY configs /source/configs
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source

# The image will be public, and the run's folder names the files and patients that it was trained on.
ARG RUN_FOLDER=runs/detector_chbmit
COPY ${RUN_FOLDER} /model
COPY launch/szcore/check_run.py /source/
RUN python /source/check_run.py /model && chmod -R a+rX /model

USER 10001
ENV HOME=/nonexistent JAX_PLATFORMS=cpu INPUT="" OUTPUT=""
VOLUME ["/data", "/output"]
CMD ["sh", "-c", "exec seizure-jax szcore /model \"/data/$INPUT\" \"/output/$OUTPUT\""]
