package store

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"
)

// TokenPrefix starts every API token, so that people and secret scanners can recognise one.
const TokenPrefix = "plb_"

// Token is what is kept of a token for the API, beside its hash.
type Token struct {
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at"`
	// Orgs is empty if the token reads all.
	Orgs []int64 `json:"orgs,omitempty"`
}

// hashToken needs neither salt nor stretching, because a token has 128 random bits.
func hashToken(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// AddToken makes a token, and returns its secret, which cannot be read again.
func (tx *Tx) AddToken(ctx context.Context, name string, orgs []int64) (secret string, err error) {
	taken, err := first(ctx, tx.Queries, oneColumn[string], `SELECT name FROM api_tokens WHERE name = $1`, name)
	if err != nil {
		return "", err
	}
	if taken != "" {
		return "", fmt.Errorf("there is already a token called %s: revoke it, or choose another name", name)
	}
	secret, token := TokenPrefix+rand.Text(), Token{Name: name, CreatedAt: time.Now().UTC().Truncate(time.Second), Orgs: orgs}
	return secret, tx.exec(ctx, `INSERT INTO api_tokens (name, hash, doc) VALUES ($1, $2, $3)`,
		name, hashToken(secret), asJSON(&token))
}

// DeleteToken reports whether there was a token with the name.
func (tx *Tx) DeleteToken(ctx context.Context, name string) (bool, error) {
	deleted, err := first(ctx, tx.Queries, oneColumn[string], `DELETE FROM api_tokens WHERE name = $1 RETURNING name`, name)
	return deleted != "", err
}

// APITokens returns all tokens, in order of name.
func (q Queries) APITokens(ctx context.Context) ([]Token, error) {
	return all(ctx, q, oneDocument[Token], `SELECT doc FROM api_tokens ORDER BY name`)
}

// TokenWith returns the token with a secret, or the zero Token.
func (q Queries) TokenWith(ctx context.Context, secret string) (Token, error) {
	return first(ctx, q, oneDocument[Token], `SELECT doc FROM api_tokens WHERE hash = $1`, hashToken(secret))
}
