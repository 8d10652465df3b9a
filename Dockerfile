FROM python:3.11-slim

RUN useradd --create-home --uid 1000 aradmm && install -d -o aradmm /data
COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt /src

USER aradmm
WORKDIR /data
ENV ARADMM_DATA_DIR=/data ARADMM_HOST=0.0.0.0 NUMBA_CACHE_DIR=/home/aradmm/.numba \
    MPLCONFIGDIR=/tmp/matplotlib
# The image runs on other processors than the one that builds it. Nearly every x86 server has
# these features; a worker on one that does not compiles its own kernels.
RUN NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=$([ "$(uname -m)" = x86_64 ] && echo +avx2,+fma) \
    python -c "import solvers; solvers.linalg.kernels.compile_all()"

VOLUME /data
EXPOSE 8000
ENTRYPOINT ["aradmm"]
CMD ["serve"]
