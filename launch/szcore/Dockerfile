# A finished run as an entry for the SzCORE benchmark. From the repository's root, with the run somewhere below it:
#   docker build --file launch/szcore/Dockerfile --build-arg RUN_FOLDER=runs/detector_chbmit --tag IMAGE .
#   (RUN_FOLDER=seizure_jax/pretrained enters the shipped detector.)
#   docker run --network none --volume "$PWD/in:/data:ro" --volume "$PWD/out:/output" -e INPUT=a.edf -e OUTPUT=a.tsv IMAGE

# The version that constraints.txt was resolved for.
FROM python:3.11-slim AS package

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY seizure_jax /source/seizure_jax
COPY tfds_builders /source/tfds_builders
COPY configs /source/configs
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source

# The image will be public, and a run's folder names its files and patients. So the run stays in this stage.
FROM package AS exporter
ARG RUN_FOLDER=runs/detector_chbmit
COPY ${RUN_FOLDER} /run_folder
RUN seizure-jax export /run_folder /model && chmod -R a+rX /model

FROM package
COPY --from=exporter /model /model
USER 10001
ENV HOME=/nonexistent JAX_PLATFORMS=cpu INPUT="" OUTPUT=""
VOLUME ["/data", "/output"]
CMD ["sh", "-c", "exec seizure-jax szcore /model \"/data/$INPUT\" \"/output/$OUTPUT\""]
