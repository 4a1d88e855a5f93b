package attest

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Digest is "sha256:" and 64 hexadecimal digits, in lower case.
type Digest string

const digestPrefix = "sha256:"

var digestForm = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

// ParseDigest reads a digest in any letter case.
func ParseDigest(text string) (Digest, error) {
	if digest := strings.ToLower(text); digestForm.MatchString(digest) {
		return Digest(digest), nil
	}
	return "", fmt.Errorf("%q is not a digest: write sha256: and 64 hexadecimal digits", text)
}

// DigestFile returns the digest of a file's contents.
func DigestFile(path string) (Digest, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return "", err
	}
	return Digest(fmt.Sprintf("%s%x", digestPrefix, hash.Sum(nil))), nil
}

func (d Digest) hex() string { return strings.TrimPrefix(string(d), digestPrefix) }

// ReadBundles reads a file with one bundle, with one on each line, or with an answer of GitHub's API.
func ReadBundles(path string) ([]json.RawMessage, error) {
	documents, err := readJSONFile(path)
	if err != nil {
		return nil, err
	}
	var bundles []json.RawMessage
	for _, document := range documents {
		var form struct {
			MediaType    string        `json:"mediaType"`
			Attestations []attestation `json:"attestations"`
		}
		if json.Unmarshal(document, &form) == nil && strings.HasPrefix(form.MediaType, "application/vnd.dev.sigstore.bundle") {
			bundles = append(bundles, document)
		}
		for _, attestation := range form.Attestations {
			if attestation.Bundle != nil {
				bundles = append(bundles, *attestation.Bundle)
			}
		}
	}
	if bundles == nil {
		return nil, fmt.Errorf("%s holds no Sigstore bundle", path)
	}
	return bundles, nil
}

// readJSONFile reads one document or several. PowerShell saves a command's output as UTF-16, so a byte-order mark counts.
func readJSONFile(path string) ([]json.RawMessage, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	limited := &io.LimitedReader{R: transform.NewReader(file, unicode.BOMOverride(transform.Nop)), N: maxBundleSize + 1}
	decoder := json.NewDecoder(limited)
	var documents []json.RawMessage
	for {
		var document json.RawMessage
		switch err := decoder.Decode(&document); {
		case limited.N == 0 || err == nil && len(documents) == maxAttestations:
			return nil, fmt.Errorf("%s has over %d MiB or %d documents: split it", path, maxBundleSize>>20, maxAttestations)
		case err == nil:
			documents = append(documents, document)
		case !errors.Is(err, io.EOF):
			return nil, fmt.Errorf("%s cannot be read as JSON: %w", path, err)
		case documents == nil:
			return nil, fmt.Errorf("%s is empty", path)
		default:
			return documents, nil
		}
	}
}
