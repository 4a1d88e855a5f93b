FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH VERSION
# .ci/deploy.sh runs this line as it stands.
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o plumbline ./cmd/plumbline
RUN mkdir /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/plumbline /usr/local/bin/plumbline
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
USER 65532:65532
# The SQLite database and the credentials file are in the working directory by default.
WORKDIR /data
VOLUME /data
ENV PLUMBLINE_LISTEN=:8080
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s CMD ["/usr/local/bin/plumbline", "healthcheck"]
ENTRYPOINT ["/usr/local/bin/plumbline"]
CMD ["serve"]
