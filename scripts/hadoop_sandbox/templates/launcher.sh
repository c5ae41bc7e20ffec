#!/bin/sh
# The sandbox's `{{program}}`: Hadoop's own shell scripts are not published to Maven.
if [ "${1:-}" = --config ] && [ $# -gt 1 ]; then
    HADOOP_CONF_DIR=$2
    shift 2
fi
command=${1:-}
[ $# -gt 0 ] && shift
classpath="{{classpath}}:${HADOOP_CONF_DIR:-{{conf}}}${HADOOP_CLASSPATH:+:$HADOOP_CLASSPATH}"

case "{{program}} $command" in
    *" classpath") echo "$classpath"; exit ;;
    *" version") main=util.VersionInfo ;;
    "hadoop fs") main=fs.FsShell ;;
    "hadoop jar" | "yarn jar") main=util.RunJar ;;
    "yarn application" | "yarn applicationattempt" | "yarn container")
        main=yarn.client.cli.ApplicationCLI
        set -- "$command" "$@" ;;
    "yarn node") main=yarn.client.cli.NodeCLI ;;
    "yarn logs") main=yarn.client.cli.LogsCLI ;;
    "mapred job") main=mapred.JobClient ;;
    *)
        echo "{{program}}: the sandbox has no command '$command'. It has:" >&2
        echo "  hadoop version|classpath|fs|jar" >&2
        echo "  yarn application|applicationattempt|container|node|logs|jar" >&2
        echo "  mapred job" >&2
        exit 2 ;;
esac

# HADOOP_CLIENT_OPTS is unquoted because it holds several options.
exec {{java}} @{{conf}}/jvm.options -Xmx512m -Djava.io.tmpdir={{state}}/tmp ${HADOOP_CLIENT_OPTS:-} \
    "-Dhadoop.root.logger=${HADOOP_ROOT_LOGGER:-INFO,console}" -cp "$classpath" "org.apache.hadoop.$main" "$@"
