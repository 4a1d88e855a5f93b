package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/attest"
)

// verification is what `verify` is asked, besides the artifact.
type verification struct {
	origin attest.Origin
	bundle string
}

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE|sha256:DIGEST --org ORG",
		Short: "Check that an artifact has a valid attestation",
		Long: `Check that an artifact has an attestation that verifies with Sigstore, from a repository and a workflow
of the organization. With --bundle and --trusted-root it works offline. It does not read the policy.

Exit status: 0 verified, 2 not verified, 1 error.`,
		Example: "  plumbline verify app.tar.gz --org acme --repo app --signer-workflow acme/ci/.github/workflows/release.yml",
		Args:    cobra.ExactArgs(1),
	}
	var v verification
	flags := cmd.Flags()
	flags.StringVar(&v.origin.Org, "org", "", "the `organization` that built the artifact")
	flags.StringVar(&v.origin.Repo, "repo", "", "the `repository` that built it (default: any of the organization's)")
	flags.StringVar(&v.origin.SignerWorkflow, "signer-workflow", "",
		"the `OWNER/REPO/PATH[@REF]` that signed (default: any of the organization's)")
	flags.StringVar(&v.origin.PredicateType, "predicate-type", "", "the attestation's `type` (default: SLSA provenance)")
	flags.StringVar(&v.bundle, "bundle", "", "read attestations from this `file`, not from GitHub")
	load := settingFlags(cmd, "trusted-root", "github-url", "app-id", "private-key-file", "credentials-file")
	format := formatFlag(cmd, "text", "json")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		config, err := load()
		if err = errors.Join(v.checkFlags(), err); err != nil {
			return err
		}
		result, err := v.run(cmd.Context(), config, args[0])
		if err != nil {
			return err
		}
		if *format == "json" {
			err = printJSON(cmd.OutOrStdout(), result)
		} else {
			err = printVerification(cmd.OutOrStdout(), result)
		}
		switch {
		case err != nil || result.Status == plan.OK:
			return err
		case result.Status == plan.Drifted:
			return exitDrift
		}
		return exitError
	}
	return cmd
}

func (v *verification) checkFlags() error {
	if owner, name, full := strings.Cut(v.origin.Repo, "/"); full && (v.origin.Org == "" || strings.EqualFold(owner, v.origin.Org)) {
		v.origin.Org, v.origin.Repo = owner, name
	}
	switch {
	case v.origin.Org == "" || strings.Contains(v.origin.Org, "/"):
		return errors.New("--org must name the organization that built the artifact")
	case strings.Contains(v.origin.Repo, "/"):
		return fmt.Errorf("--repo %s is not a repository of %s", v.origin.Repo, v.origin.Org)
	case v.origin.SignerWorkflow != "" && strings.Count(v.origin.SignerWorkflow, "/") < 2:
		return errors.New("--signer-workflow must be OWNER/REPO/PATH, such as acme/ci/.github/workflows/release.yml")
	}
	return nil
}

func (v *verification) run(ctx context.Context, config appconfig.Config, artifact string) (attest.Result, error) {
	digest, name, err := digestOf(artifact)
	if err != nil {
		return attest.Result{}, err
	}
	v.origin.Web = config.GitHub.Host.Web
	result, err := v.verify(ctx, config, digest)
	result.Name = name
	return result, err
}

func (v *verification) verify(ctx context.Context, config appconfig.Config, digest attest.Digest) (attest.Result, error) {
	verifier := attest.New(config.TrustedRoot)
	if v.bundle != "" {
		bundles, err := attest.ReadBundles(v.bundle)
		if err != nil {
			return attest.Result{}, err
		}
		return verifier.Bundles(digest, bundles, v.origin)
	}
	client, err := clientFor(ctx, config, v.origin.Org)
	if err != nil {
		return attest.Result{}, err
	}
	return verifier.Digest(ctx, client, digest, v.origin)
}

// digestOf takes a digest as it is, and hashes a file. Only a file has a name.
func digestOf(artifact string) (digest attest.Digest, name string, err error) {
	if regexp.MustCompile(`^(?i:sha\d+):`).MatchString(artifact) {
		digest, err = attest.ParseDigest(artifact)
		return digest, "", err
	}
	digest, err = attest.DigestFile(artifact)
	return digest, artifact, err
}

// clientFor returns the App's client in an org, or else the token's.
func clientFor(ctx context.Context, config appconfig.Config, org string) (*github.Client, error) {
	app, token, err := connect(config, zerolog.Nop())
	if app == nil {
		return token, err
	}
	client, _, err := installationOn(ctx, app, org)
	return client, err
}

func printVerification(w io.Writer, result attest.Result) error {
	artifact := strings.TrimSpace(result.Name + " " + string(result.Digest))
	lines := []string{"Not verified: " + artifact, "  reason  " + result.Reason}
	if proof := result.Proof; proof != nil {
		lines = []string{
			"Verified: " + artifact,
			"  source  " + proof.Source + "@" + proof.Ref,
			"  commit  " + proof.Commit,
			"  signer  " + proof.Signer,
			"  run     " + proof.Run,
			"  signed  " + proof.SignedAt.Format(time.RFC3339),
		}
	}
	for _, line := range lines {
		if _, err := fmt.Fprintln(w, escape.Terminal(line)); err != nil {
			return err
		}
	}
	return nil
}
