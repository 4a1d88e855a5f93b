package plan

import (
	"crypto/sha256"
	"encoding/hex"
)

// Hash identifies a list of values. Stored versions, revisions and displayed holds are known by it, so it must not change.
func Hash(parts ...[]byte) string {
	hash := sha256.New()
	for _, part := range parts {
		hash.Write(part)
		hash.Write([]byte{0})
	}
	return hex.EncodeToString(hash.Sum(nil)[:16])
}
