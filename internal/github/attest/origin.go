package attest

import (
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/sigstore/sigstore-go/pkg/fulcio/certificate"
)

// Origin is where an artifact must come from.
type Origin struct {
	// Web is the address of GitHub's web pages.
	Web string
	Org string
	// Repo is "" for any of the org's repositories. With its RepoID, what it built under an earlier name counts too.
	Repo   string
	RepoID int64
	// SignerWorkflow is OWNER/REPO/PATH with an optional @REF, or "" for any workflow of the repository's owner.
	SignerWorkflow string
	// PredicateType is "" for SLSA provenance.
	PredicateType string
}

// workflowForm takes apart OWNER/REPO/PATH@REF. A file's name may hold an @ but no slash, so only a full ref or a
// commit ends it: release.yml@x.yml is another workflow than release.yml.
var workflowForm = regexp.MustCompile(`^([^/]+/[^/]+)/(.+?)@(refs/.+|[0-9a-f]{40,64})$`)

// host is where the attestations are made. GitHub Enterprise Server makes none.
func (o Origin) host() string {
	if strings.HasSuffix(o.Web, ".ghe.com") {
		return strings.TrimPrefix(o.Web, "https://")
	}
	return "github.com"
}

// issuerPattern allows for an enterprise that has its name added to the issuer.
func (o Origin) issuerPattern() string {
	domain := o.host()
	if domain == "github.com" {
		domain = "githubusercontent.com"
	}
	return "^" + regexp.QuoteMeta("https://token.actions."+domain) + `(/[\w-]+)?$`
}

// local shortens an address on GitHub to its path. Any other stays whole, and so matches no name.
func (o Origin) local(address string) string {
	return strings.TrimPrefix(address, "https://"+o.host()+"/")
}

func (o Origin) check(facts certificate.Extensions) error {
	source, signer := o.local(facts.SourceRepositoryURI), o.local(facts.BuildSignerURI)
	owner, name, _ := strings.Cut(source, "/")
	sameName := strings.EqualFold(owner, o.Org) && (o.Repo == "" || strings.EqualFold(name, o.Repo))
	sameID := o.RepoID != 0 && facts.SourceRepositoryIdentifier == strconv.FormatInt(o.RepoID, 10)
	signerOwner, _, _ := strings.Cut(signer, "/")
	switch {
	case !sameName && !sameID:
		return fmt.Errorf("it was built from %s, not from %s", source, path.Join(o.Org, o.Repo))
	case o.SignerWorkflow == "" && !strings.EqualFold(signerOwner, owner):
		return fmt.Errorf("it was signed by %s, a workflow outside %s that is not named as the signer", signer, owner)
	case o.SignerWorkflow != "" && !isWorkflow(signer, o.SignerWorkflow):
		return fmt.Errorf("it was signed by %s, not by %s", signer, o.SignerWorkflow)
	}
	return nil
}

func isWorkflow(signer, wanted string) bool {
	parts := workflowForm.FindStringSubmatch(signer)
	wantedWorkflow, wantedRef, pinned := strings.Cut(wanted, "@")
	names := strings.SplitN(wantedWorkflow, "/", 3)
	if parts == nil || len(names) < 3 || !strings.EqualFold(parts[1], names[0]+"/"+names[1]) || parts[2] != names[2] {
		return false
	}
	// As in a workflow's `uses`, a short name stands for a branch or a tag.
	for _, prefix := range []string{"", "refs/heads/", "refs/tags/"} {
		if matches, _ := path.Match(prefix+wantedRef, parts[3]); matches {
			return true
		}
	}
	return !pinned
}
