import json
import sys

from kafka import KafkaConsumer

# Without read_committed you would also see the alerts of transactions that were aborted and tried again.
options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "group_id": "my-telescope"}
for message in KafkaConsumer(sys.argv[2], bootstrap_servers=sys.argv[1], **options):
    alert = json.loads(message.value)
    print(alert["status"], alert["object_id"], alert["diagnosis"], alert["explanation"], flush=True)
