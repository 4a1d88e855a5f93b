# On a tag such as v1.2.3, drafts a release with the binaries, and pushes the image. It has never been run.
# docs/deployment.md lists what it needs.
name: Release

on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+*"]

permissions: {}

jobs:
  binaries:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    environment: release
    permissions: {contents: write, id-token: write, attestations: write}
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0, persist-credentials: false}
      # Without a cache, nothing that another workflow stored can get into a release.
      - uses: actions/setup-go@v5
        with: {go-version-file: go.mod, cache: false}
      - uses: goreleaser/goreleaser-action@v6
        with: {version: "~> v2", args: release --clean}
        env:
          GITHUB_TOKEN: ${{ github.token }}
      - uses: actions/attest-build-provenance@v2
        with: {subject-path: "dist/*.tar.gz"}

  image:
    needs: binaries
    runs-on: ubuntu-latest
    timeout-minutes: 60
    environment: release
    permissions: {contents: read, packages: write, id-token: write, attestations: write}
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - id: release
        run: echo "version=${GITHUB_REF_NAME#v}" >>"$GITHUB_OUTPUT"
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ${{ vars.REGISTRY }}
          username: ${{ vars.REGISTRY_USER || github.actor }}
          password: ${{ secrets.REGISTRY_PASSWORD || github.token }}
      - id: image
        uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          build-args: VERSION=${{ steps.release.outputs.version }}
          tags: ${{ vars.REGISTRY }}/${{ vars.IMAGE }}:${{ steps.release.outputs.version }}
          push: true
      - uses: actions/attest-build-provenance@v2
        with:
          subject-name: ${{ vars.REGISTRY }}/${{ vars.IMAGE }}
          subject-digest: ${{ steps.image.outputs.digest }}
