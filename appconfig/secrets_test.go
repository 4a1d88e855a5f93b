package appconfig

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestSecrets(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for name, value := range map[string]string{
		"npm-token": "a\n", "two_lines": "b\nc\r\n", "EMPTY": "\n", "BOTH": "file", ".hidden": "x", "sub/dir": "x",
		"cla-sh": "hush", "cla_sh": "hush too",
	} {
		write(t, filepath.Join(dir, name), value)
	}
	secrets, err := mustLoad(t, "SECRETS_DIR="+dir, "SECRET_BOTH=variable", "SECRET_lower=d", "SECRET_BLANK=",
		"SECRET_TWIN_FILE="+file(t, "e\n"), "SECRET_GONE_FILE=hush").Secrets()
	equal(t, fmt.Sprintf("%q", secrets), `map["BOTH":"variable" "LOWER":"d" "NPM_TOKEN":"a" "TWIN":"e" "TWO_LINES":"b\nc"]`)
	failsWith(t, err, "PLUMBLINE_SECRET_GONE_FILE: no such file")
	failsWith(t, err, "another file also gives the secret CLA_SH")
}

func TestSecretsFollowAKubernetesVolume(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	c := mustLoad(t, "SECRETS_DIR="+dir)
	equal(t, os.Symlink("..data/NPM", in("NPM")), nil)
	for _, value := range []string{"first", "second"} {
		write(t, in(".."+value+"/NPM"), value)
		equal(t, errors.Join(os.Symlink(".."+value, in("..data_tmp")), os.Rename(in("..data_tmp"), in("..data"))), nil)
		secrets, err := c.Secrets()
		equal(t, err, nil)
		equal(t, fmt.Sprint(secrets), "map[NPM:"+value+"]")
	}
}
