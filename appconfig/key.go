package appconfig

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const keyAdvice = "use the .pem file from the App's settings page, under Private keys"

var (
	pemBlock = regexp.MustCompile(`(?s)-+\s*BEGIN\s*([A-Z0-9\s]+?)\s*-+(.*?)-+\s*END`)
	// What config files and shells make of line breaks, and the quotes that they leave around a value.
	pemNoise = regexp.MustCompile(`\\+[nr]|[\s\\"']`)
)

// repairKeys returns clean PEM for each RSA key in a value: PEM with its line breaks in any state, the same in
// base64, the text between its BEGIN and END lines, or the path of a file with any of those.
func repairKeys(value string) ([][]byte, error) {
	if content, err := readText(strings.TrimSpace(value)); err == nil {
		value = content
	}
	if !strings.Contains(value, "BEGIN") || !strings.Contains(value, "-") {
		decoded, err := decodeBase64(value)
		if key, keyErr := cleanKey(decoded); keyErr == nil {
			return [][]byte{key}, nil
		}
		value = string(decoded)
		if err != nil || !strings.Contains(value, "BEGIN") {
			return nil, errors.New("neither a PEM key, nor one in base64, nor a file that can be read: " + keyAdvice)
		}
	}
	blocks := pemBlock.FindAllStringSubmatch(value, -1)
	if len(blocks) == 0 || len(blocks) < strings.Count(value, "-BEGIN") {
		return nil, errors.New("the key is cut off before its END line: quote the whole value, or use PLUMBLINE_PRIVATE_KEY_FILE")
	}
	keys := make([][]byte, len(blocks))
	for i, block := range blocks {
		var err error
		if keys[i], err = repairBlock(block[1], block[2]); err != nil {
			return nil, fmt.Errorf("%w: %s", err, keyAdvice)
		}
	}
	return keys, nil
}

func repairBlock(label, body string) ([]byte, error) {
	switch {
	case strings.Contains(label+body, "ENCRYPTED"):
		return nil, errors.New("the key is protected by a passphrase")
	case strings.Contains(label, "OPENSSH"):
		return nil, errors.New("this is an SSH key")
	case !strings.Contains(label, "PRIVATE"):
		return nil, errors.New("this is a public key or a certificate, not a private key")
	case strings.HasPrefix(label, "EC"):
		return nil, errNotRSA
	}
	der, _ := decodeBase64(body) // cleanKey finds what is damaged
	return cleanKey(der)
}

var errNotRSA = errors.New("the key is not an RSA key")

func decodeBase64(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(pemNoise.ReplaceAllString(text, ""), "="))
}

// cleanKey turns a PKCS#1 or PKCS#8 key into PKCS#1 PEM.
func cleanKey(der []byte) ([]byte, error) {
	key, err := x509.ParsePKCS1PrivateKey(der)
	if err != nil {
		parsed, err := x509.ParsePKCS8PrivateKey(der)
		if err != nil {
			return nil, errors.New("the key is damaged")
		}
		var ok bool
		key, ok = parsed.(*rsa.PrivateKey)
		if !ok {
			return nil, errNotRSA
		}
	}
	return pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}), nil
}
