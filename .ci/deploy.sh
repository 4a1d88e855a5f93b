# shellcheck shell=bash
# Checks what is shipped, as far as that can be done without a Docker engine, a cluster or systemd.

# has TEXT PART... fails unless the text has every part.
has() {
	local text=$1 part
	shift
	for part; do [[ $text == *"$part"* ]] || fail "$text" "want: $part"; done
}

check_chart() {
	need_conda helm kubernetes-helm
	local chart=deploy/helm/plumbline
	helm lint --quiet --strict $chart
	helm lint --quiet --strict $chart -f $chart/values-replicas.yaml
	has "$(helm template test $chart --set policy.existingConfigMap=policy --set-json settings.APP_ID=1234567)" \
		"type: Recreate" "kind: PersistentVolumeClaim" "path: /readyz" '"runAsNonRoot":true' '"/etc/plumbline/policy"' '"1234567"'
	has "$(helm template test $chart -f $chart/values-replicas.yaml)" \
		"replicas: 3" PLUMBLINE_DATABASE "kind: PodDisruptionBudget" '"github:acme/policy"' '"https://plumbline.acme.example"'
	has "$(helm template test $chart --set replicas=2 2>&1)" "needs PostgreSQL"
	has "$(helm template test $chart --set postgres.existingSecret=db 2>&1)" "set existingSecret"
	has "$(helm template test $chart --set-json image.tag=1.10 2>&1)" "put quotes around image.tag"
}

check_configuration() {
	need_conda docker-compose docker-compose
	POSTGRES_PASSWORD=unused docker-compose -f deploy/compose/compose.yaml config --quiet
	need_conda actionlint actionlint
	actionlint deploy/github-actions/policy.yml .github/workflows/*.yml
	unpack_debian promtool prometheus
	promtool check rules deploy/prometheus/alerts.yml
	promtool test rules deploy/prometheus/alerts_test.yml
}

check_unit() {
	need_debian systemd-analyze systemd
	# The program that it starts must exist.
	sed 's|/usr/local/bin/plumbline|/bin/true|' deploy/systemd/plumbline.service >"$scratch/plumbline.service"
	local complaints
	complaints=$(systemd-analyze verify "$scratch/plumbline.service" 2>&1) || fail "$complaints"
	[[ $complaints != *plumbline* ]] || fail "$complaints"
	systemd-analyze security --offline=true --threshold=20 "$scratch/plumbline.service" | tail -1
}

# play BINARY runs the demo in an empty directory, with no settings.
play() {
	local dir
	dir=$(mktemp -d "$scratch/run.XXXXXX")
	(cd "$dir" && env -i HOME="$dir" "$1" demo --once >demo.log 2>&1) || fail "$(cat "$dir/demo.log")" "$1 did not play the demo"
}

# The files that a commit would have, as a repository of their own.
snapshot() {
	mkdir "$1"
	git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$1"
	git -C "$1" init -q
	git -C "$1" add -A
	git -C "$1" -c user.name=ci -c user.email=ci@example.invalid -c commit.gpgsign=false commit -q -m Snapshot
}

check_image_build() {
	local context=$scratch/context build
	mkdir "$context"
	sed -n 's/^!//p' .dockerignore | xargs cp -R -t "$context"
	build=$(sed -n 's/^RUN \(.*go build.*\)/\1/p' Dockerfile)
	(cd "$context" && TARGETARCH=$(go env GOARCH) VERSION=1.2.3 sh -c "$build")
	has "$("$context/plumbline" --version)" 1.2.3
	has "$(go version -m "$context/plumbline")" CGO_ENABLED=0
}

check_installs() {
	need_conda goreleaser goreleaser
	snapshot "$scratch/origin"
	git clone -q "file://$scratch/origin" "$scratch/clone"
	(
		cd "$scratch/clone" || exit
		# With a release's flags, so that the three builds share one compilation.
		CGO_ENABLED=0 GOBIN=$scratch/bin go install -trimpath ./cmd/plumbline
		goreleaser check --quiet
		sed -i "s/targets: .*/targets: [$(go env GOOS)_$(go env GOARCH)]/" .goreleaser.yaml
		goreleaser release --snapshot >"$scratch/release.log" 2>&1 || fail "$(cat "$scratch/release.log")"
	)
	mkdir "$scratch/release"
	tar -xf "$scratch"/clone/dist/plumbline_*.tar.gz -C "$scratch/release"
	rm -rf "$scratch/clone" "$scratch/origin"
	has "$(cat "$scratch"/release/completions/plumbline.{bash,zsh,fish})" "bash completion" "#compdef plumbline" "fish completion"
	play "$scratch/bin/plumbline"
	play "$scratch/release/plumbline"
}
