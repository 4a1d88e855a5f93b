package simulator

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"strings"
	"time"
)

// A DeployKey is an SSH key that gives access to one repository.
type DeployKey struct {
	ID       int64
	Title    string
	Key      string // the public key; one is made up when it is empty
	ReadOnly bool
	Created  time.Time // now, when zero
	LastUsed time.Time // never, when zero

	addedBy string
}

// Fingerprint returns the key's fingerprint as ssh-keygen prints it.
func (k DeployKey) Fingerprint() string {
	_, encoded, _ := strings.Cut(k.Key, " ")
	blob, _ := base64.StdEncoding.DecodeString(encoded)
	sum := sha256.Sum256(blob)
	return "SHA256:" + base64.RawStdEncoding.EncodeToString(sum[:])
}

type deployKeys struct{ all []*DeployKey }

// AddDeployKey adds a key as the org's owner, and returns it with its id.
func (r *Repo) AddDeployKey(key DeployKey) DeployKey {
	defer r.sim.writing()()
	return *r.addDeployKey(r.sim.defaultOwner(), key)
}

func (r *Repo) addDeployKey(by *account, key DeployKey) *DeployKey {
	key.ID, key.Created, key.addedBy = r.sim.nextID(), cmp.Or(key.Created, time.Now()), by.login
	if key.Key == "" {
		point := sha256.Sum256([]byte(r.fullName() + " " + key.Title))
		blob := append([]byte("\x00\x00\x00\x0bssh-ed25519\x00\x00\x00\x20"), point[:]...)
		key.Key = "ssh-ed25519 " + base64.StdEncoding.EncodeToString(blob)
	}
	state := stateOf[deployKeys](r)
	state.all = append(state.all, &key)
	r.announceKey(by, &key, "created", "public_key.create")
	return &key
}

// UseDeployKey notes that a key has been used just now, of which GitHub sends no event.
func (r *Repo) UseDeployKey(id int64) {
	defer r.sim.writing()()
	r.deployKey(id).LastUsed = time.Now()
}

// DeployKeys returns the repository's keys, oldest first.
func (r *Repo) DeployKeys() []DeployKey {
	defer r.sim.reading()()
	return mapped(stateOf[deployKeys](r).all, func(k *DeployKey) DeployKey { return *k })
}

func (r *Repo) deployKey(id int64) *DeployKey {
	return first(stateOf[deployKeys](r).all, func(k *DeployKey) bool { return k.ID == id })
}

func (r *Repo) announceKey(by *account, key *DeployKey, action, auditAction string) {
	r.org.emit(event{name: "deploy_key", action: action, repo: r, sender: by, fields: with(object{"key": r.deployKeyJSON(key)})})
	r.org.audit(by, auditAction, r, object{"title": key.Title, "fingerprint": key.Fingerprint()})
}

func (r *Repo) recordDeployKeys(record recorder) {
	for _, key := range stateOf[deployKeys](r).all {
		record("deploy_keys/"+formatID(key.ID), object{"title": key.Title, "read_only": key.ReadOnly})
	}
}

func (s *Sim) deployKeyRoutes() {
	const all, one = "/repos/{owner}/{repo}/keys", "/repos/{owner}/{repo}/keys/{key_id}"
	s.route("GET "+all, needs("administration", "read"), func(c *call) reply {
		return ok(page(c, stateOf[deployKeys](c.repo).all, c.repo.deployKeyJSON))
	})
	s.route("POST "+all, needs("administration", "write"), createDeployKey)
	s.route("GET "+one, needs("administration", "read"), func(c *call) reply {
		if key := c.repo.deployKey(c.id("key_id")); key != nil {
			return ok(c.repo.deployKeyJSON(key))
		}
		return notFound()
	})
	s.route("DELETE "+one, needs("administration", "write"), func(c *call) reply {
		key, state := c.repo.deployKey(c.id("key_id")), stateOf[deployKeys](c.repo)
		if key == nil {
			return notFound()
		}
		state.all = without(state.all, key)
		c.repo.announceKey(c.actor, key, "deleted", "public_key.delete")
		return noContent()
	})
}

func createDeployKey(c *call) reply {
	in, err := c.decodeObject(keys{"key": aString().required(), "title": aString().optional(), "read_only": aBoolean().optional()})
	if err != nil {
		return malformed(err)
	}
	words := strings.Fields(as[string](in["key"]))
	if len(words) < 2 {
		return invalidField("PublicKey", "key", "key is invalid. You must supply a key in OpenSSH public key format")
	}
	// GitHub drops the key's comment, and lets one key serve one repository.
	key := DeployKey{Title: as[string](in["title"]), Key: words[0] + " " + words[1], ReadOnly: as[bool](in["read_only"])}
	for _, repo := range c.sim.repos {
		if first(stateOf[deployKeys](repo).all, func(k *DeployKey) bool { return k.Key == key.Key }) != nil {
			return invalidField("PublicKey", "key", "key is already in use")
		}
	}
	return created(c.repo.deployKeyJSON(c.repo.addDeployKey(c.actor, key)))
}

func (r *Repo) deployKeyJSON(k *DeployKey) object {
	key := object{
		"id": k.ID, "key": k.Key, "url": r.apiURL() + "/keys/" + formatID(k.ID), "title": k.Title, "verified": true,
		"created_at": timestamp(k.Created), "read_only": k.ReadOnly, "added_by": k.addedBy, "last_used": timestamp(k.LastUsed),
	}
	if r.sim.opts.Quirks.DeployKeysOmitLastUse {
		delete(key, "last_used")
	}
	return key
}
