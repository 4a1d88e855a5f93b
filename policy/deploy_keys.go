package policy

import "github.com/plumbline-app/plumbline/internal/shape"

// DeployKeys is the control deploy_keys/NAME: which deploy keys the selected repositories may have. Deleting a key cannot be
// undone, so its mode is above report only if the entry itself says so.
type DeployKeys struct {
	Name  string    `json:"name"`
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
	// Allow is the most that a key may do: none, read or write. It is "" when not stated, which allows any key.
	Allow     string   `json:"allow,omitempty"`
	MaxUnused Duration `json:"max_unused,omitzero"` // 0 when not stated
	// Except has the SHA256 fingerprints of the keys that are never deleted.
	Except []string `json:"except,omitempty"`
}

var cleanFingerprint = matching(`SHA256:[A-Za-z0-9+/]{43}`, "a key's fingerprint: write SHA256:… as `ssh-keygen -l` prints it")

func deployKeyKeys() shape.Shape {
	return named("deploy_keys",
		selectorKeys(),
		shape.Enum("allow", "none", "read", "write").About("The most that a key may do."),
		duration("max_unused").About("How long a key may go without being used."),
		shape.Text("except").Cleaned(cleanFingerprint).List().AtMost(10_000).About("Fingerprints of the keys that are spared."),
	).List().About("Limits on deploy keys. An entry deletes keys only if its own mode is manual or enforce.")
}

func (r *resolver) finishDeployKeys(c control) { r.warnIfNothingToCheck(c, "allow", "max_unused") }
