package simulator

import (
	"encoding/json"
	"net/http"

	"github.com/klauspost/compress/snappy"
)

type attestation struct {
	id     int64
	repo   *Repo
	digest string
	bundle json.RawMessage
}

type attestations struct{ all []attestation }

// AddAttestation files a Sigstore bundle under a digest, whatever the bundle says. GitHub sends no event for that.
func (r *Repo) AddAttestation(digest string, bundle []byte) {
	defer r.sim.writing()()
	state := stateOf[attestations](r.sim)
	state.all = append(state.all, attestation{id: r.sim.nextID(), repo: r, digest: digest, bundle: bundle})
}

func (s *Sim) attestationRoutes() {
	s.route("GET /repos/{owner}/{repo}/attestations/{subject_digest}", needs("attestations", "read"), listAttestations)
	s.route("GET /orgs/{org}/attestations/{subject_digest}", needs("attestations", "read"), listAttestations)
	s.web.HandleFunc("GET /blobs/attestations/{id}", s.serveBundle)
}

func listAttestations(c *call) reply {
	after := parseID(c.query.Get("after"))
	found := filtered(stateOf[attestations](c.sim).all, func(a attestation) bool {
		return a.id > after && a.digest == c.param("subject_digest") &&
			a.repo.org == c.org && (c.repo == nil || a.repo == c.repo) && c.canSee(a.repo)
	})
	quirks := c.sim.opts.Quirks
	if len(found) == 0 && quirks.NoAttestationsIs404 {
		return notFound()
	}
	if size := c.perPage(); len(found) > size {
		found = found[:size]
		c.link("next", "after", formatID(found[size-1].id))
	}
	answer := ok(object{"attestations": mapped(found, func(a attestation) object {
		out := object{
			"repository_id": a.repo.ID, "initiator": "user", "bundle": a.bundle,
			"bundle_url": c.sim.URL + "/blobs/attestations/" + formatID(a.id) + "?sig=presigned",
		}
		if quirks.BundlesOnlyByURL {
			out["bundle"] = nil
		}
		return out
	})})
	answer.undescribed = quirks.BundlesOnlyByURL
	return answer
}

// serveBundle stands in for the storage host, which must never see a token.
func (s *Sim) serveBundle(w http.ResponseWriter, r *http.Request) {
	defer s.reading()()
	found := first(stateOf[attestations](s).all, func(a attestation) bool { return a.id == parseID(r.PathValue("id")) })
	if found.id == 0 || r.URL.Query().Get("sig") != "presigned" || r.Header.Get("Authorization") != "" {
		http.Error(w, "AuthenticationFailed", http.StatusForbidden)
		return
	}
	w.Header().Set("Content-Type", "application/x-snappy")
	_, _ = w.Write(snappy.Encode(nil, found.bundle))
}
